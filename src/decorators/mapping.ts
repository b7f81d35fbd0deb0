import { MappingError } from '../errors.js';
import { MAX_IDENTIFIER_BYTES, parseTableName, type TableName } from '../sql/index.js';
import { classLabel, invalidMapping, isClass, type Level, levelsOf, markInUse } from './declarations.js';
import { membersOf } from './members.js';
import { applyNaming, type Naming } from './naming.js';
import type { Class, MappedColumn, MappedEmbedded, MappedJoin, Mapping } from './types.js';

interface Parts {
  readonly name: string;
  readonly columns: MappedColumn[];
  readonly embedded: MappedEmbedded[];
  readonly joins: MappedJoin[];
}

/** Where a class's fields land: at the top, or inside `@Embedded` fields. */
interface Place {
  readonly path: readonly string[];
  readonly prefix: string;
  readonly naming: Naming;
  readonly enclosing: readonly Class[];
}

const mappings = new WeakMap<Class, Mapping>();

/** How `target` maps to columns. Worked out once; throws a `MappingError` if it is no class or cannot be mapped. */
export function mappingOf(target: Class): Mapping {
  let mapping = mappings.get(target);
  if (mapping === undefined) {
    mapping = build(target);
    mappings.set(target, mapping);
  }
  return mapping;
}

/** Whether `value` is a class with a table, and whether that table's name was given or comes from the class's. */
export function tableDeclaredBy(value: unknown): 'named' | 'implied' | undefined {
  const tables = isClass(value) ? levelsOf(value).filter(({ table }) => table?.hasTable) : [];
  if (tables.length === 0) return undefined;
  return tables.some(({ table }) => table?.name !== undefined) ? 'named' : 'implied';
}

/** The constructor that `emitDecoratorMetadata` recorded as a column's declared type, if it did. */
export function designTypeOf(mapping: Mapping, column: MappedColumn): unknown {
  const parent = column.path.slice(0, -1);
  const owner = mapping.embedded.find(
    ({ path }) => path.length === parent.length && path.every((key, depth) => key === parent[depth]),
  );
  return Reflect.getMetadata('design:type', (owner ?? mapping).target.prototype, column.path.at(-1) ?? '');
}

function build(target: Class): Mapping {
  if (!isClass(target)) throw notAClass(target);
  const parts: Parts = { name: classLabel(target), columns: [], embedded: [], joins: [] };
  collect(target, { path: [], prefix: '', naming: 'snake_case', enclosing: [] }, parts);
  checkNames(parts);
  const table = tableOf(levelsOf(target));
  for (const used of [target, ...parts.embedded.map((each) => each.target)]) markInUse(levelsOf(used));
  return Object.freeze({
    target,
    name: parts.name,
    table: table && Object.freeze(table),
    columns: freezeAll(parts.columns),
    embedded: freezeAll(parts.embedded),
    joins: freezeAll(parts.joins),
  });
}

function notAClass(value: unknown): MappingError {
  const kinds: Record<string, string> = {
    undefined: 'undefined. Check its import, and that modules do not import each other in a circle',
    function: 'a function that cannot be called with new',
    object: `${value === null ? 'null' : 'an object'}. Pass the class itself, as the first argument`,
  };
  return new MappingError('NOT_A_CLASS', `Expected a class, and got ${kinds[typeof value] ?? `a ${typeof value}`}.`);
}

function freezeAll<T extends object>(items: T[]): readonly T[] {
  for (const item of items) Object.freeze(item);
  return Object.freeze(items);
}

function namingOf(levels: readonly Level[]): Naming | undefined {
  return levels.findLast(({ table }) => table?.naming !== undefined)?.table?.naming;
}

function derivedName(naming: Naming, name: string, label: string): string {
  const derived: unknown = applyNaming(naming, name);
  if (typeof derived === 'string' && derived !== '') return derived;
  throw invalidMapping(`The naming function gave no name for ${label}. It must return a string that is not empty.`);
}

function collect(target: Class, place: Place, parts: Parts): void {
  const levels = levelsOf(target);
  const naming = namingOf(levels) ?? place.naming;
  const enclosing = [...place.enclosing, target];
  for (const [key, declaration] of membersOf(target, levels)) {
    const path = Object.freeze([...place.path, key]);
    const field = path.join('.');
    const ownName = () => derivedName(naming, key, `${parts.name}.${field}`);
    if (declaration.kind === 'Embedded') {
      const inner = declaration.target();
      if (enclosing.includes(inner)) {
        throw invalidMapping(
          `${parts.name}.${field} embeds ${classLabel(inner)} in itself, so its columns would never end.\n` +
            'Use @Joined for a row of another table, or @Json for a tree.',
          field,
        );
      }
      parts.embedded.push({ path, target: inner });
      collect(
        inner,
        { path, prefix: place.prefix + (declaration.prefix ?? `${ownName()}_`), naming, enclosing },
        parts,
      );
    } else if (declaration.kind === 'Joined') {
      parts.joins.push({ name: place.prefix + (declaration.name ?? ownName()), path, target: declaration.target });
    } else if (declaration.kind !== 'Ignore') {
      const { name, scanner, readOnly = false, insertOnly = false, computed = false } = declaration.options;
      parts.columns.push({
        name: place.prefix + (name ?? ownName()),
        path,
        field,
        scanner,
        json: declaration.kind === 'Json' ? Object.freeze({ target: declaration.target }) : undefined,
        composite: declaration.kind === 'Composite' ? declaration.target : undefined,
        readOnly: readOnly || computed,
        insertOnly,
        computed,
      });
    }
  }
}

/** Makes sure that every result column's name leads to one field at most. */
function checkNames({ name: owner, columns, joins }: Parts): void {
  for (const [what, named] of [['column', columns] as const, ['join', joins] as const]) {
    const fields = new Map<string, string>();
    for (const { name, path } of named) {
      const field = path.join('.');
      const refuse = (why: string) =>
        invalidMapping(`${owner}.${field} maps to the ${what} ${JSON.stringify(name)}, ${why}`, field);
      if (fields.has(name)) throw refuse(`and so does ${owner}.${fields.get(name)}.\nRename one, or @Ignore it.`);
      fields.set(name, field);
      if (name.includes('\0')) throw refuse('but a name in PostgreSQL cannot hold U+0000.');
      if (what === 'join') {
        if (name.includes('.')) throw refuse('but a dot separates a join from its columns. Give @Joined another name.');
        continue;
      }
      if (Buffer.byteLength(name) > MAX_IDENTIFIER_BYTES) {
        throw refuse(
          `which is longer than PostgreSQL's limit of ${MAX_IDENTIFIER_BYTES} bytes.\nName it with @Column.`,
        );
      }
      const join = joins.find((each) => name.startsWith(`${each.name}.`));
      if (join) throw refuse(`which reads as a column of ${owner}.${join.path.join('.')}.\nGive @Joined another name.`);
    }
  }
}

function tableOf(levels: readonly Level[]): TableName | undefined {
  let table: TableName | undefined;
  let schema: string | undefined;
  for (const { table: declared } of levels) {
    schema = declared?.schema ?? schema;
    if (declared?.name !== undefined) {
      const parsed = parseTableName(declared.name, declared.schema);
      table = { schema: parsed.schema ?? schema, name: parsed.name };
    } else if (table && declared?.schema !== undefined) table = { schema, name: table.name };
  }
  const owner = levels.findLast((level) => level.table?.hasTable)?.owner;
  if (table || owner === undefined) return table;
  if (!owner.name) throw invalidMapping('A class without a name needs a name for its table in @Table.');
  return { schema, name: derivedName(namingOf(levels) ?? 'snake_case', owner.name, `the class ${owner.name}`) };
}
