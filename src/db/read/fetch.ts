import type { DriverConnection } from '../driver.js';
import type { Wire } from '../wire/exchange.js';
import { type Execution, Request } from '../wire/request.js';
import { canTap } from '../wire/row-tap.js';
import type { StatementCache } from './statement-cache.js';
import {
  hasTextFloats,
  printsExactFloats,
  roundedFloatsError,
  SHOW_DATE_STYLE,
  SHOW_FLOAT_DIGITS,
} from './text-output.js';
import type { RowSink, TypedColumn } from './types.js';

/** The formats to bind with: the sink's, if rows can be taken from the socket; else all text, through pg. */
export function formatsFor(connection: DriverConnection, sink: RowSink): readonly boolean[] | undefined {
  return sink.binary.length > 0 && canTap(connection) ? sink.binary : undefined;
}

/** Adds a SHOW. It goes after the user's statement, which must come first in its transaction to be free to end it. */
export function show(request: Request, text: string): Execution {
  return request.parse(text).bind({}).execute();
}

export function requireExactFloats(cache: StatementCache, digits: Execution): void {
  if (printsExactFloats(digits.rows[0]?.[0])) return;
  cache.textOutput = 'unfit';
  throw roundedFloatsError();
}

export interface FetchOptions {
  readonly sink: RowSink;
  readonly columns: readonly TypedColumn[];
  /** As the portal was bound. */
  readonly binary: readonly boolean[] | undefined;
  readonly cache: StatementCache;
  readonly portal?: string;
  readonly limit?: number;
}

/** Completes a request that has bound a portal: executes it, ends the exchange, and feeds the rows to the sink. */
export async function fetchRows(wire: Wire, request: Request, options: FetchOptions): Promise<Execution> {
  const { sink, columns, binary, cache } = options;
  if (binary) request.tapRows(sink.bytes);
  const execution = request.execute(options.portal, options.limit);
  const floats = !sink.discards && hasTextFloats(columns, binary);
  const learn = cache.textOutput === 'unknown' && columns.length > 0;
  const digits = floats || learn ? show(request, SHOW_FLOAT_DIGITS) : undefined;
  const style = learn ? show(request, SHOW_DATE_STYLE) : undefined;
  await wire.send(request.sync());

  if (digits && style) {
    const exact = printsExactFloats(digits.rows[0]?.[0]) && style.rows[0]?.[0]?.startsWith('ISO');
    cache.textOutput = exact ? 'exact' : 'unfit';
  }
  if (digits && floats) requireExactFloats(cache, digits);
  for (const row of execution.rows) sink.text(row);
  return execution;
}

/** A request that first closes the prepared statements which the cache has let go. */
export function newRequest(cache: StatementCache): Request {
  const request = new Request();
  for (const name of cache.takeRetired()) request.close('S', name);
  return request;
}
