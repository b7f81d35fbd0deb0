import { channel, subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { codeOf } from './error-kinds.js';
import type { Call, WriteOperation } from './types.js';

interface TraceBase {
  /** From the start of the call, any wait included. For a transaction's end, from its start. */
  readonly durationMs: number;
  /** The SQLSTATE or code of the error that the call ended in. Messages may quote values, so they are left out. */
  readonly errorCode?: string;
}

/** What is published on the `pgstruct:*` diagnostics channels, once when each piece of work ends. */
export type TraceEvent = TraceBase &
  (
    | {
        readonly kind: 'query';
        readonly text: string;
        readonly rowCount?: number | undefined;
        /** Only on the channel `pgstruct:query:values`. */
        readonly values?: readonly unknown[];
      }
    | {
        readonly kind: 'write';
        /** `update` and `upsert` count as their bulk forms, so that a `switch` over these names stays complete. */
        readonly operation: Exclude<WriteOperation, 'update' | 'upsert'>;
        readonly table: string;
        readonly counts?: Readonly<Partial<Record<'inserted' | 'updated' | 'skipped' | 'deleted', number>>>;
      }
    | { readonly kind: 'transaction'; readonly action: 'begin' | 'commit' | 'rollback'; readonly nested: boolean }
    | { readonly kind: 'poolWait' }
  );

const queries = channel('pgstruct:query');
const queriesWithValues = channel('pgstruct:query:values');
const writes = channel('pgstruct:write');
const transactions = channel('pgstruct:transaction');
const poolWaits = channel('pgstruct:pool-wait');

/** How a traced piece of work ended. */
export interface Ending {
  readonly result?: unknown;
  readonly rowCount?: number | undefined;
  readonly error?: unknown;
}

/** Publishes the event for a piece of work. */
export type EndTrace = (ending: Ending) => void;

function base(start: number, ending: Ending): TraceBase {
  const durationMs = performance.now() - start;
  if (!('error' in ending)) return { durationMs };
  return { durationMs, errorCode: codeOf(ending.error) ?? 'ERROR' };
}

function countsOf(result: unknown): Record<string, number> {
  return Object.fromEntries(Object.entries(result ?? {}).filter(([, value]) => typeof value === 'number'));
}

/** Starts timing a call, if its channel has subscribers. `since` gives an earlier start time. */
export function traceCall(call: Call, since?: number): EndTrace | undefined {
  switch (call.kind) {
    case 'query': {
      if (!queries.hasSubscribers && !queriesWithValues.hasSubscribers) return undefined;
      const start = performance.now();
      return (ending) => {
        const event = { kind: 'query', text: call.text, rowCount: ending.rowCount, ...base(start, ending) };
        queries.publish(event);
        queriesWithValues.publish({ ...event, values: call.values });
      };
    }
    case 'write': {
      if (!writes.hasSubscribers) return undefined;
      const start = performance.now();
      const name = call.operation;
      const operation = name === 'update' ? 'bulkUpdate' : name === 'upsert' ? 'bulkUpsert' : name;
      const table = [call.table.schema, call.table.name].filter(Boolean).join('.');
      return (ending) => {
        const counts = 'error' in ending ? {} : { counts: countsOf(ending.result) };
        writes.publish({ kind: 'write', operation, table, ...counts, ...base(start, ending) });
      };
    }
    case 'begin':
    case 'commit':
    case 'rollback': {
      if (!transactions.hasSubscribers) return undefined;
      const start = since ?? performance.now();
      return (ending) =>
        transactions.publish({ kind: 'transaction', action: call.kind, nested: call.nested, ...base(start, ending) });
    }
    default:
      return undefined;
  }
}

/** Starts timing the wait for a pool's connection, if anybody listens. */
export function tracePoolWait(): EndTrace | undefined {
  if (!poolWaits.hasSubscribers) return undefined;
  const start = performance.now();
  return (ending) => poolWaits.publish({ kind: 'poolWait', ...base(start, ending) });
}

/** Options of `logTraces`. */
export interface LogTracesOptions {
  /** Takes each line, and the event behind it. Default: the line to standard error. */
  readonly log?: (line: string, event: TraceEvent) => void;
  /** Leaves out what succeeded in less than this many milliseconds. */
  readonly slowerThan?: number;
  /** Includes the parameters of queries. They may be secrets. */
  readonly values?: boolean;
}

function describe(event: TraceEvent): string {
  switch (event.kind) {
    case 'query': {
      const rows = event.rowCount === undefined ? '' : ` rows=${event.rowCount}`;
      const values = event.values ? ` values=${inspect(event.values, { breakLength: Infinity, compact: true })}` : '';
      return `query ${JSON.stringify(event.text)}${rows}${values}`;
    }
    case 'write': {
      const counts = Object.entries(event.counts ?? {}).map(([name, count]) => ` ${name}=${count}`);
      return `${event.operation} ${JSON.stringify(event.table)}${counts.join('')}`;
    }
    case 'transaction':
      return event.nested ? `${event.action} (nested)` : event.action;
    case 'poolWait':
      return 'pool wait';
  }
}

/** Logs a line for every query, write, transaction step and pool wait in the process. Gives a function that stops it. */
export function logTraces(options: LogTracesOptions = {}): () => void {
  const { log = (line) => console.error(line), slowerThan = 0 } = options;
  const listener = (message: unknown): void => {
    const event = message as TraceEvent;
    if (event.errorCode === undefined && event.durationMs < slowerThan) return;
    const failure = event.errorCode === undefined ? '' : ` error=${event.errorCode}`;
    log(`pgstruct ${event.durationMs.toFixed(1)} ms ${describe(event)}${failure}`, event);
  };
  const channels = [options.values ? queriesWithValues : queries, writes, transactions, poolWaits];
  for (const { name } of channels) subscribe(name, listener);
  return () => {
    for (const { name } of channels) unsubscribe(name, listener);
  };
}
