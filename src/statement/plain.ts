// Running a statement through pg's public `query` alone: always text, and right on any client.
import { readTypes, TypeCatalog } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { splitStatements } from '../sql/index.js';
import { type TextResult, uniqueName } from '../wire/index.js';
import { isPreparable } from './kind.js';
import {
  hasArrayNulls,
  hasTextFloats,
  type Query,
  type QueryResult,
  type RowSink,
  type TypedColumn,
  typedColumns,
} from './query.js';

/**
 * Asks for the parameters' types in one round trip, which leaves nothing behind and suits a transaction pooler. They
 * cannot be named when the statement is sent, so they are asked for each time.
 */
async function parameterOids(session: Session, text: string): Promise<number[] | undefined> {
  const [statement, ...more] = splitStatements(text);
  if (statement === undefined || more.length > 0 || !isPreparable(statement.text)) return undefined;
  const catalog = TypeCatalog.of(session.connection);
  const name = uniqueName();
  const head = `PREPARE ${name} AS `;
  const ask = `SELECT unnest(parameter_types)::pg_catalog.oid FROM pg_catalog.pg_prepared_statements WHERE name = '${name}'`;
  try {
    const results = await session.script(
      `${head}${text}\n; ${ask}; DEALLOCATE ${name}; SELECT ${catalog.unchangedSql() ?? true}`,
    );
    if (results[3]?.rows[0]?.[0] !== 't') catalog.forget();
    return (results[1]?.rows ?? []).map((row) => Number(row[0]));
  } catch (error) {
    const located = error as { position?: string };
    if (Number(located.position) > head.length) located.position = String(Number(located.position) - head.length);
    throw error;
  }
}

/** Gives a text result's rows to a new sink, with the types that they have now. */
export async function feedText<Sink extends RowSink>(
  session: Session,
  open: (columns: readonly TypedColumn[]) => Sink,
  result: Pick<TextResult, 'columns' | 'rows'>,
  sameServer?: boolean,
): Promise<Sink> {
  const oids = result.columns.map((column) => column.typeOid);
  const columns = typedColumns(result.columns, await readTypes(session, oids, sameServer));
  const sink = open(columns);
  if (result.rows.length > 0 && hasTextFloats(columns)) await session.requireSetting('extra_float_digits');
  for (const row of result.rows) sink.text(row);
  return sink;
}

export async function runPlain<Sink extends RowSink>(session: Session, query: Query<Sink>): Promise<QueryResult<Sink>> {
  const oids = query.values.length > 0 ? await parameterOids(session, query.text) : undefined;
  const types = oids && (await readTypes(session, oids, true));
  const values = query.encode(types);
  if (hasArrayNulls(values, types)) await session.requireSetting('array_nulls');
  const result = await session.query(query.text, values);
  return { sink: query.open && (await feedText(session, query.open, result, oids && true)), rowCount: result.rowCount };
}
