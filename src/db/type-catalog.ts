import { PgStructError } from '../errors.js';
import { builtinType } from '../values/index.js';
import type { PgType } from '../values/types.js';
import type { ResultColumn, TextRow } from './types.js';

/** How the catalog is reached: in an open exchange, or by ordinary queries. */
export interface CatalogSource {
  query(text: string, values: readonly string[]): Promise<readonly TextRow[]>;
  /** The present attributes of each composite type. */
  attributes(oids: readonly number[]): Promise<(readonly ResultColumn[])[]>;
}

/** The part of a type that never changes while its OID exists. */
interface TypeRow {
  readonly oid: number;
  readonly name: string;
  readonly schema: string;
  readonly kind: PgType['kind'];
  /** An array's element or a domain's base; else 0. */
  readonly inner: number;
  readonly typmod: number;
  readonly delimiter: string;
}

// An array is what its element calls its array: `point` and `int2vector` have an element too, and are none.
const TYPES_SQL = `
SELECT t.oid, t.typname, n.nspname, t.typtype, t.typbasetype, t.typtypmod, e.oid, e.typdelim
FROM pg_catalog.pg_type t
JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
LEFT JOIN pg_catalog.pg_type e ON e.oid = t.typelem AND e.typarray = t.oid
WHERE t.oid = ANY ($1::pg_catalog.oid[])`;

const ATTRIBUTES_SQL = `
SELECT t.oid, a.attname, a.atttypid, a.atttypmod
FROM pg_catalog.pg_type t
JOIN pg_catalog.pg_attribute a ON a.attrelid = t.typrelid AND a.attnum > 0 AND NOT a.attisdropped
WHERE t.oid = ANY ($1::pg_catalog.oid[])
ORDER BY a.attnum`;

const KINDS: Readonly<Record<string, PgType['kind']>> = { c: 'composite', d: 'domain', e: 'enum' };

function toTypeRow([oid, name, schema, type, base, typmod, element, delimiter]: TextRow): TypeRow {
  return {
    oid: Number(oid),
    name: name as string,
    schema: schema as string,
    kind: element ? 'array' : (KINDS[type as string] ?? 'base'),
    inner: Number(element ?? base),
    typmod: Number(typmod),
    delimiter: delimiter ?? ',',
  };
}

/** A source that needs nothing but ordinary queries. */
export function sourceOfQueries(query: CatalogSource['query']): CatalogSource {
  return {
    query,
    async attributes(oids) {
      const rows = await query(ATTRIBUTES_SQL, [`{${oids.join()}}`]);
      return oids.map((oid) =>
        rows
          .filter((row) => Number(row[0]) === oid)
          .map(([, name, typeOid, typmod]) => ({
            name: name as string,
            typeOid: Number(typeOid),
            typmod: Number(typmod),
          })),
      );
    },
  };
}

/** The types of one connection's database. What an ALTER can change, a composite's attributes, is never kept. */
export class TypeCatalog {
  readonly #rows = new Map<number, TypeRow>();
  readonly #stable = new Map<number, PgType>();

  /** The types, if all are known and none holds a composite. */
  known(oids: readonly number[]): PgType[] | undefined {
    const types = oids.map((oid) => this.#stableType(oid));
    return types.includes(undefined) ? undefined : (types as PgType[]);
  }

  /** Whether `resolve` would have to run a query for these types themselves. */
  lacks(oids: readonly number[]): boolean {
    return oids.some((oid) => !this.#stableType(oid) && !this.#rows.has(oid));
  }

  async resolve(oids: readonly number[], source: CatalogSource): Promise<PgType[]> {
    const attributes = new Map<number, readonly ResultColumn[]>();
    let pending = oids;
    while (pending.length > 0) {
      const level = [...new Set(pending)].filter((oid) => !this.#stableType(oid) && !attributes.has(oid));
      const rows = await this.#load(level, source);
      const composites = rows.filter((row) => row.kind === 'composite').map((row) => row.oid);
      const found = composites.length > 0 ? await source.attributes(composites) : [];
      for (const [index, oid] of composites.entries()) attributes.set(oid, found[index] ?? []);
      pending = [...rows.map((row) => row.inner).filter(Boolean), ...found.flat().map((column) => column.typeOid)];
    }
    return oids.map((oid) => this.#build(oid, attributes));
  }

  #stableType(oid: number): PgType | undefined {
    return builtinType(oid) ?? this.#stable.get(oid);
  }

  async #load(oids: readonly number[], source: CatalogSource): Promise<TypeRow[]> {
    const missing = oids.filter((oid) => !this.#rows.has(oid));
    if (missing.length > 0) {
      for (const row of await source.query(TYPES_SQL, [`{${missing.join()}}`])) {
        this.#rows.set(Number(row[0]), toTypeRow(row));
      }
    }
    return oids.map((oid) => {
      const row = this.#rows.get(oid);
      if (row) return row;
      throw new PgStructError(
        'UNKNOWN_TYPE',
        `The type with OID ${oid} is not in the catalog: it was dropped, or made after this transaction began.`,
      );
    });
  }

  #build(oid: number, attributes: ReadonlyMap<number, readonly ResultColumn[]>): PgType {
    const known = this.#stableType(oid);
    if (known) return known;
    const { name, schema, kind, inner, typmod, delimiter } = this.#rows.get(oid) as TypeRow;
    const identity = { oid, name, schema };
    if (kind === 'composite') {
      const columns = attributes.get(oid) ?? [];
      return {
        ...identity,
        kind,
        attributes: columns.map((column) => ({
          name: column.name,
          type: this.#build(column.typeOid, attributes),
          typmod: column.typmod,
        })),
      };
    }
    let type: PgType;
    if (kind === 'array') type = { ...identity, kind, element: this.#build(inner, attributes), delimiter };
    else if (kind === 'domain') type = { ...identity, kind, base: this.#build(inner, attributes), typmod };
    else type = { ...identity, kind };
    if (inner === 0 || this.#stableType(inner)) this.#stable.set(oid, type);
    return type;
  }
}
