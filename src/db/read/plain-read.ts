// Reading through pg's public `query` alone: always text, and right on any client.
import { splitStatements } from '../../sql/statements.js';
import type { PgType } from '../../values/types.js';
import type { LinkSession } from '../link-session.js';
import type { Session, TextResult, WireValue } from '../types.js';
import { typedColumns } from './describe.js';
import { encodeOnGuess } from './guess.js';
import { uniqueName } from './statement-cache.js';
import { hasTextFloats } from './text-output.js';
import type { Reading, ReadResult, RowSink } from './types.js';

/** What PREPARE accepts. */
const PREPARABLE = /^(?:\(|(?:select|insert|update|delete|merge|values|with|table)\b)/i;

/** Asks for the parameters' types in one round trip, which leaves nothing behind and suits a transaction pooler. */
export async function parameterTypes(session: LinkSession, text: string): Promise<PgType[] | undefined> {
  const [statement, ...more] = splitStatements(text);
  if (statement === undefined || more.length > 0 || !PREPARABLE.test(statement.text)) return undefined;
  const name = uniqueName();
  const head = `PREPARE ${name} AS `;
  const ask = `SELECT unnest(parameter_types)::pg_catalog.oid FROM pg_catalog.pg_prepared_statements WHERE name = '${name}'`;
  let results: TextResult[];
  try {
    results = await session.probe(`${head}${text}\n; ${ask}; DEALLOCATE ${name}`);
  } catch (error) {
    const located = error as { position?: string };
    if (Number(located.position) > head.length) located.position = String(Number(located.position) - head.length);
    throw error;
  }
  return session.types((results[1]?.rows ?? []).map((row) => Number(row[0])));
}

async function encodeParameters(session: LinkSession, reading: Reading): Promise<WireValue[]> {
  if (reading.values.length === 0) return reading.encode(undefined);
  const { statements: cache, catalog } = session.link;
  const last = cache.recall(reading.text);
  const guessed = last && encodeOnGuess(reading, last.shape);
  if (guessed) return guessed;
  const parameters = await parameterTypes(session, reading.text);
  if (parameters) {
    const stable = catalog.known(parameters.map((type) => type.oid)) !== undefined;
    cache.remember(reading.text, { shape: { parameters, columns: [], stable }, large: false });
  }
  return reading.encode(parameters);
}

/** Gives a text result's rows to a new sink, with the types that they have now. */
export async function feedText<Sink extends RowSink>(
  session: Session,
  open: Reading<Sink>['open'],
  result: Pick<TextResult, 'columns' | 'rows'>,
): Promise<Sink> {
  const columns = typedColumns(result.columns, await session.types(result.columns.map((column) => column.typeOid)));
  const sink = open(columns);
  if (result.rows.length > 0 && !sink.discards && hasTextFloats(columns)) await session.requireExactFloats();
  for (const row of result.rows) sink.text(row);
  return sink;
}

export async function plainRead<Sink extends RowSink>(
  session: LinkSession,
  reading: Reading<Sink>,
): Promise<ReadResult<Sink>> {
  const values = await encodeParameters(session, reading);
  let result: TextResult;
  try {
    result = await session.query(reading.text, values);
  } catch (error) {
    session.link.statements.forget(reading.text);
    throw error;
  }
  const sink = await feedText(session, (columns) => reading.open(columns), result);
  return { sink, command: result.command, rowCount: result.rowCount };
}
