// A row may have keys that its class has not, and they are ignored. But not one that is plainly meant for a field.
import { type Class, isChosenByDecorators, type Mapping, valueAt, warnOnce } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import { didYouMean } from '../../suggest.js';

/** Throws a `WriteError` if the row has a value that would be dropped by mistake. `isWhole` if it gives every field. */
export type KeyCheck = (row: object, rowIndex: number, isWhole?: boolean) => void;

/** What is known of a write beside its class. */
interface Scope {
  /** The table's. */
  readonly columns?: readonly string[] | undefined;
  /** The fields that the write looks at. By default, all. */
  readonly written?: readonly string[];
}

/** The fields of the class, or of one object that is embedded in it. */
interface Level {
  readonly path: readonly string[];
  readonly target: Class;
}

/** What is to be looked at in rows that have one list of keys. */
interface Findings {
  readonly keys: readonly string[];
  /** Keys that are a field's name or column, spelled in some way, each with the path of that field. */
  readonly misspelt: readonly { readonly key: string; readonly path: readonly string[] }[];
  /** Keys for a column that the compiler may have hidden the field of. */
  readonly hidden: readonly string[];
  readonly hasField: boolean;
}

/** A leading underscore stays: `_id` is another store's key, or a private field, and not a spelling of `id`. */
const fold = (name: string): string => name.toLowerCase().replace(/[\s.\ufeff-]|(?<!^)_/g, '');
const at = (object: object, key: string): unknown => (object as Record<string, unknown>)[key];

const COMPILER_REMEDY =
  'Without useDefineForClassFields, which is off below target ES2022, the compiler leaves out each field that has no ' +
  'initial value. Turn it on, or decorate every column and set decoratedOnly: true in @Table.';

/** Whether the class's fields are assignments in a constructor, which is what such a compiler makes of the others. */
function assignsItsFields(target: Class, fresh: object): boolean {
  const assigned = new Set<string>();
  for (let owner: unknown = target; typeof owner === 'function'; owner = Object.getPrototypeOf(owner)) {
    const source = Function.prototype.toString.call(owner);
    const start = source.startsWith('class') ? source.search(/\bconstructor\s*\(/) : 0;
    if (start >= 0)
      for (const [, name] of source.slice(start).matchAll(/\bthis\.([\w$]+)\s*=[^=]/g)) assigned.add(name as string);
  }
  // A field that is declared and has no initial value shows that none was left out.
  return (
    !isChosenByDecorators(target) &&
    Object.entries(fresh).every(([key, value]) => value !== undefined && assigned.has(key))
  );
}

function hasKeys(object: object, keys: readonly string[]): boolean {
  let count = 0;
  for (const key in object) if (key !== keys[count++]) return false;
  return count === keys.length;
}

function levelCheck(mapping: Mapping, { path, target }: Level, { columns, written }: Scope): KeyCheck {
  const depth = path.length;
  const inside = <T extends { readonly path: readonly string[] }>(all: readonly T[]) =>
    all.filter((each) => each.path.length > depth && path.every((key, i) => each.path[i] === key));
  const fields = inside([...mapping.columns, ...mapping.embedded, ...mapping.joins]);
  const names = new Set(fields.map((field) => field.path[depth] as string));
  const spellings = new Map<string, readonly string[]>();
  for (const field of inside(mapping.columns).filter(
    ({ readOnly, field }) => !readOnly && (written?.includes(field) ?? true),
  )) {
    spellings
      .set(fold(field.name), field.path.slice(depth))
      .set(fold(field.path.slice(depth).join('')), field.path.slice(depth));
  }
  for (const object of inside(mapping.embedded))
    spellings.set(fold(object.path.slice(depth).join('')), object.path.slice(depth));
  const fresh = new target();
  const mapped = new Set(mapping.columns.map(({ name }) => name));
  const unmapped =
    depth === 0 && assignsItsFields(target, fresh) ? (columns ?? []).filter((name) => !mapped.has(name)) : [];

  const examine = (object: object): Findings => {
    const keys: string[] = [];
    for (const key in object) keys.push(key);
    const strays = keys.filter((key) => !names.has(key) && !Object.hasOwn(fresh, key));
    return {
      keys,
      misspelt: strays.flatMap((key) =>
        spellings.has(fold(key)) ? { key, path: spellings.get(fold(key)) as string[] } : [],
      ),
      hidden: strays.filter((key) => unmapped.some((name) => fold(name) === fold(key))),
      hasField: depth > 0 || keys.length === 0 || keys.some((key) => names.has(key)),
    };
  };
  const refuse = (rowIndex: number, field: readonly string[], message: string) =>
    new WriteError('UNKNOWN_FIELD', message, {
      rowIndex,
      field: field.length > 0 ? [...path, ...field].join('.') : undefined,
    });

  let findings = examine({});
  const hasInitialValues = fields.some((field) => valueAt(fresh, field.path.slice(depth)) !== undefined);
  return (object, rowIndex, isWhole) => {
    if (isWhole && unmapped.length === 0 && !(hasInitialValues && object instanceof target)) return;
    if (!hasKeys(object, findings.keys)) findings = examine(object);
    for (const { key, path: meant } of findings.misspelt) {
      const [stray, value] = [at(object, key), valueAt(object, meant)];
      const isGiven = value !== undefined && !(object instanceof target && Object.is(value, valueAt(fresh, meant)));
      if (stray === undefined || isGiven || Object.is(stray, value)) continue;
      const field = [...path, ...meant].join('.');
      const message = `Row ${rowIndex} has the key ${JSON.stringify(key)}, and gives nothing for ${mapping.name}.${field}.`;
      throw refuse(
        rowIndex,
        meant,
        `${message}\nA row's keys are the class's field names: pass the value as ${field}.`,
      );
    }
    for (const key of findings.hidden) {
      if (at(object, key) === undefined) continue;
      const what = `the key ${JSON.stringify(key)} is meant for a column, and new ${mapping.name}() has no such field`;
      if (object instanceof target || !findings.hasField)
        throw refuse(rowIndex, [key], `In row ${rowIndex}, ${what}.\n${COMPILER_REMEDY}`);
      warnOnce(
        'PGSTRUCT_UNMAPPED_KEY',
        `${mapping.name}.${key}`,
        `A value is not stored: ${what}.\n${COMPILER_REMEDY}`,
      );
    }
    if (
      findings.hasField ||
      object instanceof target ||
      [...names].some((name) => valueAt(object, [name]) !== undefined)
    )
      return;
    const hint = findings.keys.map((key) => didYouMean(key, names)).find(Boolean) ?? '';
    const message = `No key of row ${rowIndex} is a field of ${mapping.name}.${hint}`;
    throw refuse(rowIndex, [], `${message}\nIts fields are ${[...names].join(', ')}. For a row of defaults, pass {}.`);
  };
}

/** Builds the check once for many rows. */
export function strayKeyCheck(mapping: Mapping, scope: Scope = {}): KeyCheck {
  const top = levelCheck(mapping, { path: [], target: mapping.target }, scope);
  if (mapping.embedded.length === 0) return top;
  const inner = mapping.embedded.map((level) => ({ path: level.path, check: levelCheck(mapping, level, scope) }));
  return (row, rowIndex, isWhole) => {
    top(row, rowIndex, isWhole);
    for (const { path, check } of inner) {
      const object = valueAt(row, path);
      if (typeof object === 'object' && object !== null) check(object, rowIndex, isWhole);
    }
  };
}
