// Statements through pg's public `query`, which every kind of client has.
import { PgStructError } from '../errors.js';
import { isNativeClient, type NativeClient } from './driver.js';
import type { Link } from './link.js';
import type { TextResult, TextRow, WireValue } from './types.js';
import { type DriverField, toResultColumn } from './wire/exchange.js';

interface DriverResult {
  readonly command?: string | null;
  readonly rowCount?: number | null;
  readonly fields?: readonly DriverField[];
  readonly rows?: readonly TextRow[];
}

const asItIs = (text: string): string => text;
const RAW_TEXT = { getTypeParser: () => asItIs };

function isText(row: unknown): boolean {
  return Array.isArray(row) && row.every((cell) => cell === null || typeof cell === 'string');
}

function toTextResult({ command, rowCount, fields = [], rows = [] }: DriverResult): TextResult {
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
  return { command: command ?? '', rowCount: rowCount || 0, columns: fields.map(toResultColumn), rows };
}

/** The native client ignores a query's own parsers, so the client's step aside while this one query is answered. */
async function withRawText<T>(client: NativeClient, text: string, run: () => Promise<T>): Promise<T> {
  const types = client._types;
  const parserOf = types.getTypeParser;
  types.getTypeParser = (oid, format) =>
    client._activeQuery?.text === text ? asItIs : parserOf.call(types, oid, format);
  try {
    return await run();
  } finally {
    types.getTypeParser = parserOf;
  }
}

/** With `values`, runs one statement; without, any number. Gives each one's result as text. */
export async function plainQuery(link: Link, text: string, values?: readonly WireValue[]): Promise<TextResult[]> {
  const { client } = link;
  const config = { text, values, rowMode: 'array', types: RAW_TEXT, queryMode: values && 'extended' };
  const run = (): Promise<unknown> => client.query(config);
  const results = await (isNativeClient(client) ? withRawText(client, text, run) : run());
  return ([results].flat() as DriverResult[]).map(toTextResult);
}
