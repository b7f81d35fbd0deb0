import { NAME } from '../options.js';
import { classLabel, type FieldDeclaration, invalidMapping, openDeclarations } from './declarations.js';
import { registerInnerType } from './json/inner-types.js';
import type { ColumnOptions } from './option-types.js';
import { COLUMN_RULES, checkAgreement, checkMappingOptions, checkTarget } from './options.js';
import type { Class } from './types.js';

type MemberContext = (
  | ClassFieldDecoratorContext
  | ClassAccessorDecoratorContext
  | ClassGetterDecoratorContext
  | ClassSetterDecoratorContext
) & { readonly name: string; readonly static: false; readonly private: false };

/** A decorator for a public instance field or accessor, under either convention, or an entry of `mapClass`. */
export interface FieldDecorator {
  (prototype: object, field: string, descriptor?: PropertyDescriptor): void;
  (value: unknown, context: MemberContext): void;
}

/** Column options beside a class, which leaves no room for a scanner. */
export type ClassColumnOptions = Omit<ColumnOptions, 'scanner'>;

/** Gives a field's column a name or options. A field without a decorator is the column of its name in snake_case. */
export function Column(name?: string, options?: Omit<ColumnOptions, 'name'>): FieldDecorator;
export function Column(options: ColumnOptions): FieldDecorator;
export function Column(...args: unknown[]): FieldDecorator {
  return fieldDecorator('Column', args, (where) => {
    const named = typeof args[0] === 'string' || args.length > 1;
    const options = columnOptions(where, args[named ? 1 : 0]);
    if (!named || args[0] === undefined) return { kind: 'Column', options };
    if (options.name !== undefined) throw invalidMapping(`${where} is given the column's name twice. Keep one.`);
    return { kind: 'Column', options: columnOptions(where, { ...options, name: args[0] }) };
  });
}

/**
 * Maps a field to one `json` or `jsonb` column. With a class, objects and arrays of objects become its instances
 * through class-transformer. On a field of such a class it does what class-transformer's `@Type` does.
 */
export function Json(target: () => Class, options?: ClassColumnOptions): FieldDecorator;
export function Json(options?: ColumnOptions): FieldDecorator;
export function Json(...args: unknown[]): FieldDecorator {
  return fieldDecorator('Json', args, (where) =>
    typeof args[0] === 'function' || args.length > 1
      ? { kind: 'Json', target: checkTarget(where, args[0]), options: columnOptions(where, args[1]) }
      : { kind: 'Json', target: undefined, options: columnOptions(where, args[0]) },
  );
}

/** Maps a field to a row value, or an array of them. Its attributes are matched to the class's columns by name. */
export function Composite(target: () => Class, options?: ClassColumnOptions): FieldDecorator {
  return fieldDecorator('Composite', [target, options], (where) => ({
    kind: 'Composite',
    target: checkTarget(where, target),
    options: columnOptions(where, options),
  }));
}

/** Maps a field to more columns of the same table. `prefix` defaults to the field's column name and `_`. */
export function Embedded(target: () => Class, options?: { readonly prefix?: string | undefined }): FieldDecorator {
  const prefix = { accepts: (value: unknown) => typeof value === 'string', expected: 'a string' };
  return fieldDecorator('Embedded', [target, options], (where) => ({
    kind: 'Embedded',
    target: checkTarget(where, target),
    prefix: checkMappingOptions(where, options, { prefix }).prefix,
  }));
}

/**
 * Fills a field from the result columns `name.id`, `name.title` and so on, or with `null` when all of them are NULL.
 * `name` defaults to the field's column name. The field is never written.
 */
export function Joined(target: () => Class, options?: { readonly name?: string | undefined }): FieldDecorator {
  return fieldDecorator('Joined', [target, options], (where) => ({
    kind: 'Joined',
    target: checkTarget(where, target),
    name: checkMappingOptions(where, options, { name: NAME }).name,
  }));
}

/** Says that a field has no column. */
export function Ignore(): FieldDecorator;
export function Ignore(...args: unknown[]): FieldDecorator {
  return fieldDecorator('Ignore', args, (where) => {
    if (args.length > 0) throw invalidMapping(`${where} takes no arguments.`);
    return { kind: 'Ignore' };
  });
}

function columnOptions(where: string, options: unknown): ColumnOptions {
  return checkMappingOptions(where, options as ColumnOptions | undefined, COLUMN_RULES);
}

function isContext(value: unknown): value is DecoratorContext {
  return typeof value === 'object' && value !== null && 'kind' in value && 'addInitializer' in value;
}

/** Arguments are checked by `declare` when the decorator is applied, so that the error can name the field. */
function fieldDecorator(kind: string, args: unknown[], declare: (where: string) => FieldDeclaration): FieldDecorator {
  if (isContext(args[1]) || (typeof args[0] === 'object' && typeof args[1] === 'string')) {
    throw invalidMapping(`@${kind} must be called. Write @${kind}(…), with the parentheses.`);
  }
  return (subject: unknown, key: unknown): void => {
    const { holder, owner, field } = locate(kind, subject, key);
    const where = `@${kind} on ${owner ? `${classLabel(owner)}.${field}` : `the field ${field}`}`;
    const { fields } = openDeclarations(holder);
    const declaration = combine(where, fields.get(field), declare(where));
    if ('options' in declaration) {
      checkAgreement(where, declaration.options, declaration.kind !== 'Column' && declaration.target !== undefined);
    }
    fields.set(field, declaration);
    // A class that only class-transformer's own @Type leads to is never seen again, so this cannot wait.
    if (owner && declaration.kind === 'Json' && declaration.target) registerInnerType(owner, field, declaration.target);
  };
}

/** Finds the decorated field under either convention. Standard decorators are not told their class. */
function locate(kind: string, subject: unknown, key: unknown): { holder: object; owner?: Class; field: string } {
  const name = isContext(key) ? key.name : key;
  const refuse = (what: string) => invalidMapping(`@${kind} is for public instance fields, and ${what}.`);
  if (name === undefined || (isContext(key) && key.kind === 'class')) throw refuse('is not on a field here');
  if (typeof name === 'symbol') throw refuse(`${String(name)} is a symbol`);
  const field = String(name);
  if (!isContext(key)) {
    if (typeof subject === 'function') throw refuse(`${classLabel(subject)}.${field} is static`);
    const owner = (subject as object).constructor as Class;
    return { holder: owner, owner, field };
  }
  if ('static' in key && key.static) throw refuse(`${field} is static`);
  if ('private' in key && key.private) throw refuse(`${field} is private`);
  if (key.metadata) return { holder: key.metadata, field };
  throw invalidMapping(
    'This compiler gives standard decorators no metadata. Use TypeScript 5.2 or later, experimentalDecorators, or mapClass.',
  );
}

/** `@Column` may stand beside `@Json` or `@Composite`. No other two go together. */
function combine(where: string, earlier: FieldDeclaration | undefined, later: FieldDeclaration): FieldDeclaration {
  if (earlier === undefined) return later;
  const [column, other] = earlier.kind === 'Column' ? [earlier, later] : [later, earlier];
  if (column.kind !== 'Column' || (other.kind !== 'Json' && other.kind !== 'Composite')) {
    throw invalidMapping(`${where}: the field already has @${earlier.kind}. Keep one of them.`);
  }
  const twice = Object.keys(column.options).find((option) => option in other.options);
  if (twice !== undefined) throw invalidMapping(`${where}: ${twice} is also given by @${earlier.kind}. Keep one.`);
  return { ...other, options: { ...column.options, ...other.options } };
}
