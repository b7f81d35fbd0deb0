// Statements through pg's public `query`, which every kind of client has.
import { PgStructError } from '../errors.js';
import type { TextResult, TextRow } from './answers.js';
import { type AnyClient, isNativeClient, type NativeClient } from './client.js';
import type { WireValue } from './request.js';

interface DriverResult {
  readonly command: string | null;
  readonly rowCount: number | null;
  readonly fields: readonly { name: string; dataTypeID: number; dataTypeModifier?: number; format?: string }[];
  readonly rows: readonly TextRow[];
}

const asItIs = (text: string): string => text;
const RAW_TEXT = { getTypeParser: () => asItIs };

/** The error for a `db` whose `query` is not pg's. */
export function notPgError(cause?: unknown): PgStructError {
  return new PgStructError(
    'UNSUPPORTED_CLIENT',
    "This object's query method does not answer as pg's does, with command, rowCount, fields and rows.\n" +
      'Pass the pg Pool or Client under it. Reach PGlite through its socket server.',
    { cause },
  );
}

function isText(row: unknown): boolean {
  return Array.isArray(row) && row.every((cell) => cell === null || typeof cell === 'string');
}

function toTextResult(result: unknown): TextResult {
  const { command, rowCount, fields, rows } = Object(result) as DriverResult;
  if (
    !Array.isArray(fields) ||
    !Array.isArray(rows) ||
    !('command' in Object(result) && 'rowCount' in Object(result))
  ) {
    throw notPgError();
  }
  if (fields.some((field) => field.format === 'binary')) {
    throw new PgStructError('UNSUPPORTED_CLIENT', "pg's option binary: true corrupts results. Turn it off.");
  }
  if (!rows.every(isText)) {
    throw new PgStructError(
      'UNSUPPORTED_CLIENT',
      "This client's query method ignores the options rowMode and types, so the server's own text cannot be read.\n" +
        'Pass the whole query config on to pg, or fetch the result yourself and give it to scanAll.',
    );
  }
  // Some versions of pg read an OID as signed.
  const columns = fields.map((field) => ({
    name: field.name,
    typeOid: field.dataTypeID >>> 0,
    typmod: field.dataTypeModifier ?? -1,
  }));
  return { command: command ?? '', rowCount: rowCount || 0, columns, rows };
}

/** The native client ignores a query's own parsers, so the client's step aside while this one query is answered. */
async function askNative(client: NativeClient, config: { readonly text: string }): Promise<unknown[]> {
  const types = client._types;
  const parserOf = types.getTypeParser;
  types.getTypeParser = (oid, format) =>
    client._activeQuery?.text === config.text ? asItIs : parserOf.call(types, oid, format);
  try {
    // It leaves out what a result does not have.
    return ([await client.query(config)].flat() as Partial<DriverResult>[]).map((result) => {
      const { command, rowCount, fields, rows } = result ?? {};
      return { command, rowCount, fields: fields ?? [], rows: rows ?? [] };
    });
  } finally {
    types.getTypeParser = parserOf;
  }
}

/** With `values`, runs one statement; without, any number. Gives each one's result as text. */
export async function plainQuery(
  client: AnyClient,
  text: string,
  values?: readonly WireValue[],
): Promise<TextResult[]> {
  // pg's copy of a config costs by the property.
  const simple = { text, rowMode: 'array', types: RAW_TEXT };
  const config = values ? { ...simple, values, queryMode: 'extended' } : simple;
  const answer = await (isNativeClient(client) ? askNative(client, config) : client.query(config));
  const results: unknown[] = Array.isArray(answer) ? answer : [answer];
  if (results.length === 0) throw notPgError();
  return results.map(toTextResult);
}
