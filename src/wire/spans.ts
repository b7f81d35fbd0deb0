// OpenTelemetry's instrumentation wraps pg's `query`, and makes one span of each call, which ends with its callback.
// Our statements do not go through that one by one. So each is shown to the wrapper on a stand-in for the client,
// whose queue nobody reads, and what is really queued is kept from the wrapper.
import type { AnyClient, JsClient } from './client.js';

type Query = (this: object, config: object, callback: () => void) => { readonly callback?: EndSpan } | undefined;

/** Ends a span, with the statement's error or its result. */
export type EndSpan = (error: unknown, result?: { readonly rowCount: number }) => void;

const ignore = (): void => {};
const refuse = (): Error => new Error('This query only stands for another.');

const wrappedBy = (query: unknown): unknown => (query as { __original?: unknown }).__original;

/** Starts a statement's span in the current context, if the client is instrumented. */
export function startSpan(
  client: JsClient | undefined,
  text: string,
  values?: readonly unknown[],
): EndSpan | undefined {
  if (client === undefined || !wrappedBy(client.query)) return undefined;
  const standIn = Object.create(client, {
    _queryQueue: { value: [] },
    _pulseQueryQueue: { value: ignore },
    // pg's timer would end the span with an error that the statement has not had.
    connectionParameters: {
      value: Object.create(client.connectionParameters ?? null, { query_timeout: { value: 0 } }),
    },
  });
  const config = { text, values, submit: refuse, handleError: ignore };
  return (client.query as unknown as Query).call(standIn, config, ignore)?.callback;
}

/** Runs `work` in a span. */
export async function inSpan<T extends { readonly rowCount: number }>(end: EndSpan, work: Promise<T>): Promise<T> {
  try {
    const result = await work;
    end(null, { rowCount: result.rowCount });
    return result;
  } catch (error) {
    end(error);
    throw error;
  }
}

/** Queues an object that speaks the protocol itself, with no span of its own. */
export function submit(client: AnyClient, submittable: object): void {
  let query: unknown = client.query;
  while (wrappedBy(query)) query = wrappedBy(query);
  // A wrapper that cannot be seen through ends its span by this callback.
  (query as Query).call(client, submittable, ignore);
}
