// Matches a result's columns to a class's fields. It knows nothing of types or of the driver.
import {
  type Class,
  type MappedColumn,
  type MappedJoin,
  type Mapping,
  mappingOf,
  preserveHint,
  unreadMarker,
} from '../decorators/index.js';
import { ScanError } from '../errors.js';
import { didYouMean, nearMatch } from '../suggest.js';
import { type ResolvedColumn, resolveColumn } from '../wildcard/index.js';

/**
 * How a result's columns must fit a class. `'subset'`: every column needs a field. `'exact'`: every field needs a
 * column too. `'loose'`: unknown columns are skipped. `'position'`: the columns fill the fields in order.
 */
export type Match = 'subset' | 'exact' | 'loose' | 'position';

/** Where one column of the result goes. */
export interface Slot {
  /** Absent without a class. */
  readonly column: MappedColumn | undefined;
  /** The dotted path from the top instance, or the column's name without a class. */
  readonly field: string;
}

/** One object to build for each row. */
export interface ObjectPlan {
  /** Absent for a plain record. */
  readonly target: Class | undefined;
  /** A joined object is `null` when all of its columns are NULL. */
  readonly nullable: boolean;
  /** Whether it is a part of its parent's row. */
  readonly embedded?: boolean;
  /** Each property gets a column's value, by its index, or a further object. */
  readonly properties: Map<string, number | ObjectPlan>;
}

export interface RowPlan {
  /** What a row becomes: an object, or the value of one column. */
  readonly root: ObjectPlan | number;
  /** One for each column; `undefined` for one that is skipped. */
  readonly slots: readonly (Slot | undefined)[];
}

/** The indexes of all columns that feed an object, at any depth. */
export function columnsUnder(plan: ObjectPlan): number[] {
  return [...plan.properties.values()].flatMap((value) => (typeof value === 'number' ? value : columnsUnder(value)));
}

/** What marks the fields that the plan leaves at their initial values. An embedded object's are marked on its owner. */
export function markerOf(plan: ObjectPlan): ReturnType<typeof unreadMarker> {
  if (plan.target === undefined || plan.embedded) return undefined;
  const isRead = (path: readonly string[]) =>
    path.reduce<ObjectPlan | number | undefined>(
      (at, key) => (typeof at === 'object' ? at.properties.get(key) : undefined),
      plan,
    ) !== undefined;
  return unreadMarker(plan.target, isRead);
}

export function refuseRepeats(names: readonly string[]): void {
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name)) {
      throw new ScanError(
        'DUPLICATE_COLUMN',
        `The result has the column "${name}" twice, so one would overwrite the other.\n` +
          'Give each its own alias; for a join, declare the other table with @Joined and list the columns with Wildcard.',
        { column: name },
      );
    }
    seen.add(name);
  }
}

/** Every name that would have been understood at the depth that `name` reaches. */
function namesNear(mapping: Mapping, name: string): string[] {
  const own = mapping.columns.map((column) => column.name);
  const dot = name.indexOf('.');
  const joinName = nearMatch(
    name.slice(0, Math.max(dot, 0)),
    mapping.joins.map((each) => each.name),
  );
  const join = mapping.joins.find((each) => each.name === joinName);
  if (join === undefined) return own;
  return [...own, ...namesNear(mappingOf(join.target()), name.slice(dot + 1)).map((inner) => `${join.name}.${inner}`)];
}

function unknownColumn(mapping: Mapping, name: string): ScanError {
  const renamed = mapping.columns.find(({ field }) => field.toLowerCase() === name.toLowerCase());
  const hint = renamed
    ? ` Did you mean "${renamed.name}"?${preserveHint(renamed, [name])}`
    : didYouMean(name, namesNear(mapping, name));
  return new ScanError(
    'UNKNOWN_COLUMN',
    `${mapping.name} has no field for the column "${name}".${hint}\n` +
      "Add the field, leave the column out of the query, or pass { match: 'loose' }.",
    { column: name },
  );
}

function byName(mapping: Mapping, names: readonly string[], match: Match): (ResolvedColumn | undefined)[] {
  refuseRepeats(names);
  return names.map((name) => {
    const resolved = resolveColumn(mapping, name);
    if (resolved === undefined && match !== 'loose') throw unknownColumn(mapping, name);
    return resolved;
  });
}

function byPosition(mapping: Mapping, count: number): ResolvedColumn[] {
  const stored = mapping.columns.filter((column) => !column.computed);
  const columns = count === mapping.columns.length ? mapping.columns : stored;
  if (columns.length === count) return columns.map((column) => ({ joins: [], column }));
  throw new ScanError(
    'COLUMN_COUNT',
    `The result has ${count} columns, and { match: 'position' } needs ${stored.length} for ${mapping.name}: ` +
      `${stored.map((column) => column.name).join(', ')}.`,
  );
}

function fieldOf({ joins, column }: ResolvedColumn): string {
  return [...joins.flatMap((join) => join.path), column.field].join('.');
}

/** A join back to a class already on the way may be left out, or no query could ever be complete. */
function requireEveryField(top: Mapping, found: readonly string[], joins: readonly MappedJoin[] = []): void {
  const way = [top, ...joins.map((join) => mappingOf(join.target()))];
  const mapping = way.at(-1) as Mapping;
  for (const column of mapping.columns) {
    const field = fieldOf({ joins: [...joins], column });
    if (column.computed || found.includes(field)) continue;
    const name = [...joins, column].map((each) => each.name).join('.');
    throw new ScanError(
      'MISSING_COLUMN',
      `The result has no column "${name}" for ${top.name}.${field}, which { match: 'exact' } requires.\n` +
        'Add the column to the query.',
      { field, column: name },
    );
  }
  for (const join of mapping.joins) {
    const prefix = `${[...joins, join].flatMap((each) => each.path).join('.')}.`;
    const optional = way.includes(mappingOf(join.target()));
    if (!optional || found.some((field) => field.startsWith(prefix))) requireEveryField(top, found, [...joins, join]);
  }
}

function child(parent: ObjectPlan, property: string, target: Class, nullable: boolean): ObjectPlan {
  const plan = (parent.properties.get(property) as ObjectPlan | undefined) ?? {
    target,
    nullable,
    embedded: !nullable,
    properties: new Map(),
  };
  parent.properties.set(property, plan);
  return plan;
}

/** The plan of the object that has the last property of `path`, adding the embedded objects on the way. */
function ownerOf(plan: ObjectPlan, path: readonly string[]): ObjectPlan {
  const { embedded } = mappingOf(plan.target as Class);
  let owner = plan;
  for (let depth = 1; depth < path.length; depth++) {
    const step = embedded.find((each) => each.path.length === depth && each.path.every((key, at) => key === path[at]));
    owner = child(owner, path[depth - 1] as string, step?.target as Class, false);
  }
  return owner;
}

/** Plans rows as instances of a class. Throws a `ScanError` if the columns do not fit. */
export function planInstances(mapping: Mapping, names: readonly string[], match: Match): RowPlan {
  const resolved = match === 'position' ? byPosition(mapping, names.length) : byName(mapping, names, match);
  const root: ObjectPlan = { target: mapping.target, nullable: false, properties: new Map() };
  const slots = resolved.map((found, index) => {
    if (found === undefined) return undefined;
    let plan = root;
    for (const { path, target } of found.joins)
      plan = child(ownerOf(plan, path), path.at(-1) as string, target(), true);
    const { path } = found.column;
    ownerOf(plan, path).properties.set(path.at(-1) as string, index);
    return { column: found.column, field: fieldOf(found) };
  });
  if (match === 'exact')
    requireEveryField(
      mapping,
      slots.map((slot) => slot?.field as string),
    );
  return { root, slots };
}

/** Plans rows as plain objects keyed by column name. */
export function planRecords(names: readonly string[]): RowPlan {
  refuseRepeats(names);
  return {
    root: { target: undefined, nullable: false, properties: new Map(names.map((name, index) => [name, index])) },
    slots: names.map((field) => ({ column: undefined, field })),
  };
}

/** Plans rows as the value of their only column. */
export function planValues(names: readonly string[]): RowPlan {
  const [field, ...more] = names;
  if (field !== undefined && more.length === 0) return { root: 0, slots: [{ column: undefined, field }] };
  throw new ScanError(
    'COLUMN_COUNT',
    `The result has ${names.length} columns, where one is needed.\nSelect one column, or use select or selectRecords.`,
  );
}
