// Asks the server about statements. They are parsed and described, and never bound or executed.
import type { DatabaseError } from 'pg';
import { readTypes } from '../catalog/index.js';
import { isConnectionError, type Session, sqlState } from '../connection/index.js';
import type { TypedColumn } from '../statement/index.js';
import type { PgType } from '../values/index.js';
import { Request } from '../wire/index.js';

const BATCH = 200;
/** The classes of SQLSTATE that are about the server's state, and not about the statement. */
const NOT_THE_STATEMENT = /^(?:08|25|40|53|55P03|57|58)/;

export type Answer =
  | { readonly error: DatabaseError }
  | { readonly error?: undefined; readonly parameters: PgType[]; readonly columns: TypedColumn[] };

/** Describes each text once, many to a round trip. */
export async function describeAll(session: Session, texts: readonly string[]): Promise<Map<string, Answer>> {
  const asked = [...new Set(texts)].map((text) => {
    const request = new Request();
    const description = request.parse(text).describe('S');
    return { text, request: request.sync(), description };
  });
  for (let start = 0; start < asked.length; start += BATCH) {
    const requests = asked.slice(start, start + BATCH).map(({ request }) => request);
    await session.exchange((wire) => wire.sendAll(requests));
    session.signal?.throwIfAborted();
    for (const { error } of requests) {
      if (error && (isConnectionError(error) || NOT_THE_STATEMENT.test(sqlState(error) ?? '08'))) throw error;
    }
  }

  const oids = asked.flatMap(({ description }) => [
    ...description.parameterOids,
    ...description.columns.map(({ typeOid }) => typeOid),
  ]);
  const types = await typesByOid(session, oids);
  const typeOf = (oid: number) => types.get(oid) as PgType;
  return new Map(
    asked.map(({ text, request, description }): [string, Answer] => {
      if (request.error) return [text, { error: request.error as DatabaseError }];
      const columns = description.columns.map(({ name, typeOid }) => ({ name, type: typeOf(typeOid) }));
      return [text, { parameters: description.parameterOids.map(typeOf), columns }];
    }),
  );
}

export async function typesByOid(session: Session, oids: readonly number[]): Promise<Map<number, PgType>> {
  const types = await readTypes(session, [...new Set(oids)]);
  return new Map(types.map((type) => [type.oid, type]));
}

/** The labels of every enum, by its OID. */
export async function readEnums(session: Session): Promise<Map<number, string[]>> {
  const { rows } = await session.query(
    'SELECT enumtypid, json_agg(enumlabel ORDER BY enumsortorder) FROM pg_catalog.pg_enum GROUP BY 1',
  );
  return new Map(rows.map(([oid, labels]) => [Number(oid), JSON.parse(labels as string)]));
}

/** What may keep some labels of an enum out: a view, a partition, a policy, or a CHECK constraint on its column. */
export async function tablesWithFewerLabels(session: Session): Promise<Set<number>> {
  const { rows } = await session.query(`
    SELECT conrelid FROM pg_catalog.pg_constraint
    JOIN pg_catalog.pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
    WHERE contype = 'c' AND atttypid IN (SELECT enumtypid FROM pg_catalog.pg_enum)
    UNION SELECT oid FROM pg_catalog.pg_class WHERE relkind IN ('v', 'm') OR relispartition OR relrowsecurity`);
  return new Set(rows.map(([oid]) => Number(oid)));
}
