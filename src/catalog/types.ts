import type { Connection, Session } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { quoteLiteral } from '../sql/index.js';
import { builtinType, type PgType } from '../values/index.js';
import { isGreetedBy, type ResultColumn, type TextRow } from '../wire/index.js';

/** The attributes of composite types, by OID. */
export type Layouts = ReadonlyMap<number, readonly ResultColumn[]>;

interface TypeRow {
  readonly name: string;
  readonly schema: string;
  readonly kind: PgType['kind'];
  /** An array's element or a domain's base. */
  readonly inner: number;
  readonly typmod: number;
  readonly delimiter: string;
  readonly attributes: readonly ResultColumn[];
  /** Tells this type from another that has its OID on another server. */
  readonly mark: string;
}

const MARK = `concat_ws(' ', t.oid, t.typtype, t.typbasetype, t.typelem, t.typname)`;
const ATTRIBUTES = 'FROM pg_catalog.pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped';

// An array is what its element calls its array: `point` and `int2vector` have an element too, and are none.
// The subqueries hide the number of types from the planner, which would else think the query worth compiling.
const TYPES_SQL = `
WITH RECURSIVE wanted (oid) AS (
  SELECT unnest((SELECT $1::pg_catalog.oid[]))
  UNION
  SELECT unnest(ARRAY[t.typbasetype, t.typelem] || array(SELECT atttypid ${ATTRIBUTES}))
  FROM wanted, LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = wanted.oid LIMIT 1) t
)
SELECT t.oid, json_build_object(
    'name', t.typname, 'schema', (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = t.typnamespace),
    'kind', CASE WHEN e.oid IS NOT NULL THEN 'array' WHEN t.typtype = 'c' THEN 'composite'
      WHEN t.typtype = 'd' THEN 'domain' WHEN t.typtype = 'e' THEN 'enum' ELSE 'base' END,
    'inner', coalesce(e.oid, t.typbasetype)::int8, 'typmod', t.typtypmod, 'delimiter', e.typdelim, 'mark', ${MARK},
    'attributes', array(
      SELECT json_build_object('name', attname, 'typeOid', atttypid::int8, 'typmod', atttypmod) ${ATTRIBUTES} ORDER BY attnum)),
  current_setting('transaction_isolation'), pg_backend_pid()
FROM pg_catalog.pg_type t
LEFT JOIN LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = t.typelem AND typarray = t.oid LIMIT 1) e ON true
WHERE t.oid = ANY (array(SELECT oid FROM wanted))`;

/** The types and all that they are made of, without the built-in ones. */
export function userTypesIn(types: readonly PgType[], found = new Map<number, PgType>()): PgType[] {
  for (const type of types) {
    if (builtinType(type.oid) || found.has(type.oid)) continue;
    found.set(type.oid, type);
    if (type.kind === 'array') userTypesIn([type.element], found);
    if (type.kind === 'domain') userTypesIn([type.base], found);
    if (type.kind === 'composite')
      userTypesIn(
        type.attributes.map((attribute) => attribute.type),
        found,
      );
  }
  return [...found.values()];
}

/** The composite types among them, at any depth. */
export function compositesIn(types: readonly PgType[]): Extract<PgType, { kind: 'composite' }>[] {
  return userTypesIn(types).filter((type) => type.kind === 'composite');
}

const catalogs = new WeakMap<Connection, TypeCatalog>();

/** The types of one connection's database, as they were when last read. */
export class TypeCatalog {
  readonly #connection: Connection;
  readonly #rows = new Map<number, TypeRow>();

  private constructor(connection: Connection) {
    this.#connection = connection;
    catalogs.set(connection, this);
  }

  static of(connection: Connection): TypeCatalog {
    return catalogs.get(connection) ?? new TypeCatalog(connection);
  }

  /** The types from memory, if all are there. `layouts` stand in for the attributes that were read. */
  recall(oids: readonly number[], layouts?: Layouts): PgType[] | undefined {
    const types = oids.map((oid) => this.#build(oid, layouts));
    return types.includes(undefined) ? undefined : (types as PgType[]);
  }

  /** Whether remembered types must still hold. An OID keeps its meaning on one server, but for a composite's attributes. */
  isCertain(types: readonly PgType[], sameServer = this.#connection.proxied === false): boolean {
    return userTypesIn(types).every((type) => sameServer && type.kind !== 'composite');
  }

  /** A condition that holds while remembered types, by default all, mean the same on the server. */
  unchangedSql(types?: readonly PgType[]): string | undefined {
    const oids = (types ? userTypesIn(types).map(({ oid }) => oid) : [...this.#rows.keys()]).sort((a, b) => a - b);
    if (oids.length === 0) return undefined;
    const marks = quoteLiteral(oids.map((oid) => this.#rows.get(oid)?.mark).join(' '));
    return `(SELECT coalesce(string_agg(${MARK}, ' ' ORDER BY t.oid), '') = ${marks}
      FROM pg_catalog.pg_type t WHERE t.oid = ANY ('{${oids}}'))`;
  }

  forget(): void {
    this.#rows.clear();
  }

  /**
   * Reads the types anew, with all that they are made of, in one query. Unless `latest`, that ran on the snapshot of
   * a transaction, which may show a composite's attributes as they were before an ALTER.
   */
  async read(
    oids: readonly number[],
    query: (text: string, values: readonly string[]) => Promise<{ readonly rows: readonly TextRow[] }>,
    layouts?: Layouts,
  ): Promise<{ types: PgType[]; latest: boolean }> {
    const attributes = [...(layouts?.values() ?? [])].flat().map(({ typeOid }) => typeOid);
    const wanted = [...oids, ...attributes].filter((oid) => !builtinType(oid));
    const { rows } = wanted.length > 0 ? await query(TYPES_SQL, [`{${wanted}}`]) : { rows: [] };
    for (const oid of wanted) this.#rows.delete(oid);
    for (const [oid, json, , pid] of rows) {
      if (!builtinType(Number(oid))) this.#rows.set(Number(oid), JSON.parse(json as string));
      this.#connection.proxied ??= !isGreetedBy(this.#connection.js, Number(pid));
    }
    const types = this.recall(oids, layouts);
    if (types) return { types, latest: rows.every((row) => row[2] === 'read committed') };
    throw new PgStructError(
      'UNKNOWN_TYPE',
      `The type with OID ${wanted.find((oid) => !this.#rows.has(oid))} is not in the catalog: it was dropped, or made after this transaction began.`,
    );
  }

  #build(oid: number, layouts: Layouts | undefined): PgType | undefined {
    const row = this.#rows.get(oid);
    if (row === undefined) return builtinType(oid);
    const { name, schema, kind, typmod, delimiter } = row;
    if (kind === 'base' || kind === 'enum') return { oid, name, schema, kind };
    if (kind === 'composite') {
      const columns = layouts?.get(oid) ?? row.attributes;
      const types = this.recall(
        columns.map(({ typeOid }) => typeOid),
        layouts,
      );
      const attributes = types && columns.map(({ name, typmod }, at) => ({ name, typmod, type: types[at] as PgType }));
      return attributes && { oid, name, schema, kind, attributes };
    }
    const inner = this.#build(row.inner, layouts);
    if (inner === undefined) return undefined;
    return {
      oid,
      name,
      schema,
      ...(kind === 'array' ? { kind, element: inner, delimiter } : { kind, base: inner, typmod }),
    };
  }
}

/** Describes types as they are now, in the order asked. `sameServer` promises that the connection has not been moved. */
export async function readTypes(session: Session, oids: readonly number[], sameServer?: boolean): Promise<PgType[]> {
  const catalog = TypeCatalog.of(session.connection);
  const types = catalog.recall(oids);
  if (types && catalog.isCertain(types, sameServer)) return types;
  return (await catalog.read(oids, (text, values) => session.query(text, values))).types;
}
