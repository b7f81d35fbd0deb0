import { EventEmitter } from 'node:events';
import { type Call, connectionOf, MOCK, type MockedClient, type ParsedResult } from '../../connection/index.js';
import { invalidArgument, PgStructError } from '../../errors.js';
import { outline } from '../../sql/index.js';
import { queryArguments } from '../query-arguments.js';
import type { Received, ReceivedWrite } from './expected.js';
import { drain } from './written-rows.js';

/** Answers a call, whose source, if it has one, has been read. */
export type Respond = (call: Received, signal: AbortSignal | undefined) => Promise<unknown>;

/** What pg's own `query` would give for these rows. */
function driverResult(text: string, { rows, rowCount }: ParsedResult, rowMode: string | undefined): object {
  const names = [...new Set(rows.flatMap((row) => Object.keys(row as object)))];
  const asArray = (row: unknown): unknown[] => names.map((name) => (row as Record<string, unknown>)[name] ?? null);
  return {
    command: outline(text, 1).toUpperCase(),
    rowCount,
    oid: null,
    rows: rowMode === 'array' ? rows.map(asArray) : rows,
    fields: names.map((name) => ({ name, dataTypeID: 0 })),
  };
}

/** A connection of the mock: as much of a client as pg's pool needs, and the stand-in that pgstruct talks to. */
export class MockClient extends EventEmitter implements MockedClient {
  readonly #respond: Respond;

  constructor(respond: Respond) {
    super();
    this.#respond = respond;
  }

  connect(done: () => void): void {
    void Promise.resolve().then(done);
  }

  end(done?: () => void): Promise<void> {
    return Promise.resolve().then(done);
  }

  query(...args: unknown[]): Promise<unknown> {
    const { config, deliver } = queryArguments(args);
    const { text, values = [], rowMode, submit } = config;
    if (submit) {
      throw new PgStructError('UNSUPPORTED_CLIENT', "The mock cannot run pg's cursors and streams. Use stream.");
    }
    if (typeof text !== 'string') throw invalidArgument('query takes SQL, or a config object with the SQL as text.');
    const answer = (result: ParsedResult): object => driverResult(text, result, rowMode);
    return deliver(this.#respond({ kind: 'query', text, values, answer }, undefined)) as Promise<unknown>;
  }

  async [MOCK](call: Call, signal: AbortSignal | undefined): Promise<unknown> {
    if (call.kind === 'query') {
      // A transaction's `query` hands the result on as it is, so it must look like pg's.
      const answer = (result: ParsedResult): unknown => {
        const answered = call.answer(result);
        return answered === result ? driverResult(call.text, result, undefined) : answered;
      };
      return this.#respond({ ...call, answer }, signal);
    }
    if (call.kind !== 'write') return this.#respond(call, signal);
    const rows: Record<string, unknown>[] = [];
    const refused: ReceivedWrite['refused'] = new Map();
    try {
      await drain(call, { rows, refused }, () => connectionOf(this).queue.current().hasWaiters, signal);
    } catch (error) {
      // The call was made all the same, and counts. Its answer is not waited for.
      this.#respond({ ...call, rows, refused, complete: false }, AbortSignal.abort()).catch(() => {});
      throw error;
    }
    return this.#respond({ ...call, rows, refused, complete: true }, signal);
  }
}
