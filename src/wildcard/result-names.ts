import { createHash } from 'node:crypto';
import { type MappedColumn, type MappedJoin, type Mapping, mappingOf } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { MAX_IDENTIFIER_BYTES } from '../sql/index.js';

/** A column of a class, or of one that the class reaches through `joins`. */
export interface ResolvedColumn {
  readonly joins: MappedJoin[];
  readonly column: MappedColumn;
}

// A name that is too long becomes `<its start>~<route>~<checksum>`. The route is one number whose digits are the
// position of each join and then of the column, so reading it back takes no search and no shared state. The checksum
// is of the full name: SQL kept from before a class changed then matches nothing, instead of the wrong field.
const SHORTENED = /~([0-9a-z]+)~[0-9a-f]{8}$/;

/** The name that a result column must have to reach this column: `author.id`, shortened if it is past 63 bytes. */
export function resultNameOf(mapping: Mapping, { joins, column }: ResolvedColumn): string {
  const name = nameFor(mapping, { joins, column });
  if (name !== undefined) return name;
  throw invalidArgument(`${mapping.name} is joined ${joins.length} deep, which is too deep to name its columns.`);
}

/** The column that a result column's name stands for: `id`, `author.manager.id`, or a name that `Wildcard` shortened. */
export function resolveColumn(mapping: Mapping, resultName: string): ResolvedColumn | undefined {
  return followName(mapping, resultName) ?? followRoute(mapping, resultName);
}

function nameFor(mapping: Mapping, { joins, column }: ResolvedColumn): string | undefined {
  const full = [...joins, column].map(({ name }) => name).join('.');
  if (Buffer.byteLength(full) <= MAX_IDENTIFIER_BYTES) return full;

  let route = 0n;
  let weight = 1n;
  let owner = mapping;
  for (const join of joins) {
    route += weight * BigInt(owner.joins.indexOf(join) + 1);
    weight *= radix(owner);
    owner = mappingOf(join.target());
  }
  route += weight * radix(owner) * BigInt(owner.columns.indexOf(column));

  const tail = `~${route.toString(36)}~${createHash('sha256').update(full).digest('hex').slice(0, 8)}`;
  if (tail.length > MAX_IDENTIFIER_BYTES) return undefined;
  const { read } = new TextEncoder().encodeInto(full, new Uint8Array(MAX_IDENTIFIER_BYTES - tail.length));
  return full.slice(0, read) + tail;
}

/** A digit for each join, and 0 for "no further join". */
function radix(owner: Mapping): bigint {
  return BigInt(owner.joins.length + 1);
}

function followName(mapping: Mapping, resultName: string): ResolvedColumn | undefined {
  const joins: MappedJoin[] = [];
  for (let owner = mapping, rest = resultName; ; ) {
    const column = owner.columns.find(({ name }) => name === rest);
    if (column) return { joins, column };
    // A join's name has no dot, so at most one fits.
    const join = owner.joins.find(({ name }) => rest.startsWith(`${name}.`));
    if (join === undefined) return undefined;
    joins.push(join);
    owner = mappingOf(join.target());
    rest = rest.slice(join.name.length + 1);
  }
}

function followRoute(mapping: Mapping, resultName: string): ResolvedColumn | undefined {
  const digits = SHORTENED.exec(resultName)?.[1];
  if (digits === undefined) return undefined;
  let route = [...digits].reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n);
  const joins: MappedJoin[] = [];
  for (let owner = mapping; ; ) {
    const join = owner.joins[Number(route % radix(owner)) - 1];
    route /= radix(owner);
    if (join === undefined) {
      const column = owner.columns[Number(route)];
      return column && nameFor(mapping, { joins, column }) === resultName ? { joins, column } : undefined;
    }
    joins.push(join);
    owner = mappingOf(join.target());
  }
}
