import { isPlainObject, NAME } from '../options.js';
import { classLabel, invalidMapping, isClass, openDeclarations } from './declarations.js';
import type { FieldDecorator } from './field-decorators.js';
import type { TableOptions } from './option-types.js';
import { checkMappingOptions, TABLE_RULES } from './options.js';
import type { FieldName } from './types.js';

type AnyClass<T extends object = object> = abstract new () => T;

/** A decorator for a class whose constructor needs no arguments, under either convention. */
export type TableDecorator = (target: AnyClass, context?: ClassDecoratorContext) => void;

/** What `mapClass` takes: the arguments of `@Table`, and a decorator for each field that needs one. */
export interface ClassOptions<T> extends TableOptions {
  readonly table?: string | undefined;
  readonly fields?: { readonly [K in FieldName<T>]?: FieldDecorator | PropertyDecorator } | undefined;
}

/**
 * Names the table that writes go to; reading needs none. `'a.b'` is the table `b` of the schema `a`, unless `schema`
 * is given. Without a name it is the base class's table, or else the class's name as `naming` gives it.
 */
export function Table(name?: string, options?: TableOptions): TableDecorator;
export function Table(options: TableOptions): TableDecorator;
export function Table(first?: string | TableOptions, second?: TableOptions): TableDecorator {
  if (typeof first === 'function')
    throw invalidMapping('@Table must be called. Write @Table(…), with the parentheses.');
  const [name, options] = typeof first === 'object' && second === undefined ? [undefined, first] : [first, second];
  return (target, context) => {
    if (!isClass(target) || (context !== undefined && context.kind !== 'class')) {
      throw invalidMapping('@Table is for classes. Use @Column on a field.');
    }
    const where = `@Table on ${classLabel(context ?? target)}`;
    if (name !== undefined && (typeof name !== 'string' || name === '')) {
      throw invalidMapping(`${where}: the table's name must be a string that is not empty.`);
    }
    declareTable(where, target, true, { ...checkMappingOptions(where, options, TABLE_RULES), table: name });
  };
}

/**
 * Declares a class's mapping without decorator syntax, for JavaScript and type stripping. Call it once, before the
 * class is used. Gives the class back.
 */
export function mapClass<C extends AnyClass>(target: C, options: ClassOptions<InstanceType<C>>): C {
  if (!isClass(target)) throw invalidMapping('mapClass takes a class as its first argument.');
  const where = `mapClass(${classLabel(target)})`;
  const { fields = {}, ...table } = checkMappingOptions(where, options, {
    table: NAME,
    ...TABLE_RULES,
    fields: { accepts: isPlainObject, expected: 'an object with a decorator for each field' },
  });
  const decorators = Object.entries(fields);
  for (const [field, decorator] of decorators) {
    if (typeof decorator !== 'function') {
      throw invalidMapping(`${where}: fields.${field} must be a decorator, such as Column('name') or Ignore().`, field);
    }
  }
  if (Object.keys(table).length > 0) declareTable(where, target, 'table' in table || 'schema' in table, table);
  for (const [field, decorator] of decorators) (decorator as PropertyDecorator)(target.prototype, field);
  return target;
}

function declareTable(where: string, target: object, hasTable: boolean, options: ClassOptions<object>): void {
  const declarations = openDeclarations(target);
  if (declarations.table) throw invalidMapping(`${where}: the class already has @Table or mapClass. Keep one.`);
  const { table: name, schema, naming, decoratedOnly } = options;
  declarations.table = { hasTable, name, schema, naming, decoratedOnly };
}
