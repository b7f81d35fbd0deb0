import type { Client } from 'pg';
import { PgStructError } from '../errors.js';
import type { PgType } from '../values/types.js';
import { sqlState } from './classify.js';
import { commit, committing, rollBack } from './commit.js';
import type { JsClient } from './driver.js';
import { cleanUp, interruptible, runUncancelled } from './interrupt.js';
import type { Link } from './link.js';
import type { LinkSession } from './link-session.js';
import { plainQuery } from './plain-query.js';
import { DirectRead } from './read/direct-read.js';
import { plainRead } from './read/plain-read.js';
import { uniqueName } from './read/statement-cache.js';
import { printsExactFloats, roundedFloatsError, SHOW_FLOAT_DIGITS } from './read/text-output.js';
import type { Reading, ReadResult, RowSink } from './read/types.js';
import { sourceOfQueries } from './type-catalog.js';
import type { Statement, TextResult, TransactionStatus, WireValue } from './types.js';
import { converse } from './wire/exchange.js';
import { checkParameterCount, checkSqlText, Request } from './wire/request.js';

const STATUSES: Readonly<Record<string, TransactionStatus>> = { I: 'idle', T: 'open', E: 'failed' };

export interface SessionOptions {
  readonly signal: AbortSignal | undefined;
  readonly prepare: boolean;
  readonly hasWaiters: () => boolean;
}

/** The session that `perform` hands to its work. Its methods' contracts are on the interfaces. */
export class CallSession implements LinkSession {
  readonly link: Link;
  readonly signal: AbortSignal | undefined;
  readonly prepare: boolean;
  readonly hasWaiters: () => boolean;
  rowCount: number | undefined;

  constructor(link: Link, options: SessionOptions) {
    this.link = link;
    this.signal = options.signal;
    this.prepare = options.prepare;
    this.hasWaiters = options.hasWaiters;
  }

  get connection(): object {
    return this.link;
  }

  get direct(): boolean {
    return this.link.direct !== undefined;
  }

  get lost(): AbortSignal {
    return this.link.lost;
  }

  assertUsable(): void {
    this.signal?.throwIfAborted();
    if (this.link.lostError) throw this.link.lostError;
  }

  unsupported(what: string, because: string): PgStructError {
    return new PgStructError(
      'UNSUPPORTED_CLIENT',
      `${what} cannot run on this client: ${because}.\nUse a pg.Pool or pg.Client without the pipeline option.`,
    );
  }

  requireDirect(what: string): JsClient {
    const client = this.link.direct;
    if (client) return client;
    throw this.unsupported(what, this.link.js ? 'it is pipelined' : "it is not pg's own JavaScript client");
  }

  async status(): Promise<TransactionStatus> {
    const { client, js } = this.link;
    // Statements that others have queued may yet begin or end a transaction.
    if (js && js.readyForQuery !== true) await this.probe('');
    const status = STATUSES[client.getTransactionStatus?.() ?? ''];
    if (status) return status;
    try {
      await this.probe('SAVEPOINT pgstruct_probe; RELEASE pgstruct_probe');
      return 'open';
    } catch (error) {
      if (sqlState(error) === '25P01') return 'idle';
      if (sqlState(error) === '25P02') return 'failed';
      throw error;
    }
  }

  probe(text: string): Promise<TextResult[]> {
    return interruptible(this.link, this.signal, () => plainQuery(this.link, text));
  }

  async script(text: string): Promise<TextResult[]> {
    checkSqlText(text);
    const results = await this.probe(text);
    for (const { command } of results) this.link.statements.noteCommand(command);
    return results;
  }

  async query(text: string, values: readonly WireValue[] = []): Promise<TextResult> {
    const client = this.link.direct;
    if (client) return (await this.#pipeline(client, [{ text, values }]))[0] as TextResult;
    checkSqlText(text);
    checkParameterCount(values.length);
    const [result] = await interruptible(this.link, this.signal, () => plainQuery(this.link, text, values));
    return result as TextResult;
  }

  async batch(statements: readonly Statement[]): Promise<TextResult[]> {
    const client = this.requireDirect('A batch');
    const run = (): Promise<TextResult[]> => this.#pipeline(client, statements);
    return client.getTransactionStatus() === 'I' ? committing(this, run) : run();
  }

  async read<Sink extends RowSink>(reading: Reading<Sink>): Promise<ReadResult<Sink>> {
    checkSqlText(reading.text);
    const client = this.link.direct;
    const result = await (client ? new DirectRead(this, client, reading).run() : plainRead(this, reading));
    this.link.statements.noteCommand(result.command);
    this.rowCount = result.rowCount;
    return result;
  }

  async types(oids: readonly number[]): Promise<PgType[]> {
    const { catalog, direct } = this.link;
    const query = async (text: string, values: readonly string[]): Promise<TextResult['rows']> =>
      (direct ? ((await this.#pipeline(direct, [{ text, values }]))[0] as TextResult) : await this.query(text, values))
        .rows;
    return catalog.known(oids) ?? catalog.resolve(oids, sourceOfQueries(query));
  }

  async requireExactFloats(): Promise<void> {
    const [result] = await this.probe(SHOW_FLOAT_DIGITS);
    if (!printsExactFloats(result?.rows[0]?.[0])) throw roundedFloatsError();
  }

  async atomically<T>(
    work: (owned: boolean, opened: TextResult[]) => Promise<T>,
    opening?: readonly Statement[],
  ): Promise<T> {
    const savepoint = (await this.status()) === 'idle' ? undefined : uniqueName();
    const owned = savepoint === undefined;
    const lead = owned && opening ? [{ text: 'BEGIN' }] : [];
    if (lead.length === 0) await this.begin(savepoint, '');
    try {
      const opened = opening ? await this.#pipeline(this.requireDirect('A batch'), [...lead, ...opening]) : [];
      const result = await work(owned, opened.slice(lead.length));
      if (owned) {
        await this.#requireOneConnection();
        await commit(this);
      } else await this.release(savepoint);
      return result;
    } catch (error) {
      await rollBack(this.link, this.signal, savepoint);
      throw error;
    }
  }

  async begin(savepoint: string | undefined, modes: string): Promise<void> {
    this.assertUsable();
    if (savepoint !== undefined) {
      await runUncancelled(this.link, this.signal, `SAVEPOINT ${savepoint}${modes}`);
      return;
    }
    this.link.lastFailure = undefined;
    try {
      await this.probe(`BEGIN${modes}`);
      await this.#requireOneConnection();
    } catch (error) {
      await rollBack(this.link, this.signal, undefined);
      throw error;
    }
  }

  async release(savepoint: string): Promise<void> {
    this.assertUsable();
    await runUncancelled(this.link, this.signal, `RELEASE ${savepoint}`);
  }

  cleanUp(text: string): Promise<void> {
    return cleanUp(this.link, this.signal, text);
  }

  withClient<T>(start: (client: Client) => Promise<T>): Promise<T> {
    return interruptible(this.link, this.signal, () => start(this.link.client as unknown as Client));
  }

  /** A client that does not tell its status may be a pool in disguise, on which each statement commits by itself. */
  async #requireOneConnection(): Promise<void> {
    if (this.link.client.getTransactionStatus || (await this.status()) !== 'idle') return;
    throw this.unsupported('A transaction', 'its queries do not all go to one connection');
  }

  async #pipeline(client: JsClient, statements: readonly Statement[]): Promise<TextResult[]> {
    const request = new Request();
    const answers = statements.map(({ text, values }) => {
      checkSqlText(text);
      return { description: request.parse(text).bind({ values }).describe('P'), execution: request.execute() };
    });
    request.sync();
    await this.withClient(() => converse(client, this.signal, (wire) => wire.send(request)));
    return answers.map(({ description: { columns }, execution: { command, rowCount, rows } }) => ({
      command,
      rowCount,
      columns,
      rows,
    }));
  }
}
