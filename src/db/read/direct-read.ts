// Reading on a client of pg's own. There are four routes, with one result:
//
// - described: ask for the statement's types, then run it in the same exchange, so that its locks keep the types
//   true. Two round trips; rows come in binary form. This is every first run, and whatever else has no route.
// - remembered: one round trip, parameters encoded by the last run's types, rows as text with their own description.
// - provisional: for a result that was large. It runs at once in binary form by the last run's types, and is let commit
//   when the description that precedes the rows confirms them. If it does not, the run is rolled back and repeated.
// - prepared: one round trip in binary form; the server refuses the statement if its result types have changed.
import { sqlState } from '../classify.js';
import type { JsClient } from '../driver.js';
import type { LinkSession } from '../link-session.js';
import type { WireValue } from '../types.js';
import { converse, type Wire } from '../wire/exchange.js';
import { type Execution, Request } from '../wire/request.js';
import { canDescribe, oidsOf, sameColumns, sameParameters, shapeOf, sourceOfWire } from './describe.js';
import { fetchRows, formatsFor, newRequest, requireExactFloats, show } from './fetch.js';
import { encodeOnGuess, tryEncode } from './guess.js';
import { feedText, parameterTypes } from './plain-read.js';
import { type Prepared, uniqueName } from './statement-cache.js';
import { hasTextFloats, SHOW_FLOAT_DIGITS } from './text-output.js';
import type { Reading, ReadResult, RowSink, Shape } from './types.js';

/** From this size on, reading in binary form gains more than confirming the types costs. */
const LARGE_RESULT_BYTES = 16_384;

const GUARD = 'pgstruct_guard';

/** A portal that is bound and not yet executed: `request` holds the Bind, unsent. */
export interface Bound<Sink extends RowSink> {
  readonly request: Request;
  readonly shape: Shape;
  readonly sink: Sink;
  readonly binary: readonly boolean[] | undefined;
}

/** One reading on one connection. */
export class DirectRead<Sink extends RowSink> {
  readonly #session: LinkSession;
  readonly #client: JsClient;
  readonly #reading: Reading<Sink>;

  constructor(session: LinkSession, client: JsClient, reading: Reading<Sink>) {
    this.#session = session;
    this.#client = client;
    this.#reading = reading;
  }

  /** Runs the statement once, by the cheapest route that is sure to be right. */
  async run(): Promise<ReadResult<Sink>> {
    const reading = this.#reading;
    const cache = this.#session.link.statements;
    if (!canDescribe(reading.text)) return this.#runUndescribed();
    if (this.#session.prepare) {
      const prepared = cache.prepared(reading.text);
      const values = prepared && tryEncode(reading, prepared.shape);
      const result = prepared && values && (await this.#runPrepared(prepared, values));
      if (result) return result;
      cache.forget(reading.text);
    } else if (cache.textOutput !== 'unfit') {
      const last = cache.recall(reading.text);
      const values = last && encodeOnGuess(reading, last.shape);
      if (last && values) {
        const { shape, large } = last;
        const result = await (large ? this.#runProvisional(shape, values) : this.#runRemembered(shape, values));
        if (result) return result;
      }
    }
    return this.described('', async (wire, { request, shape, sink, binary }) => {
      const execution = await fetchRows(wire, request, { sink, columns: shape.columns, binary, cache });
      return this.#finish(shape, sink, execution);
    });
  }

  /** Describes the statement, binds it to `portal`, and leaves the rest of the exchange to `use`. */
  async described<T>(portal: string, use: (wire: Wire, bound: Bound<Sink>) => Promise<T>): Promise<T> {
    const { text } = this.#reading;
    const { catalog, statements: cache } = this.#session.link;
    for (;;) {
      let unknown: readonly number[] = [];
      const done = await this.#converse(async (wire) => {
        const asking = newRequest(cache).parse(text);
        const description = asking.describe('S');
        await wire.send(asking.flush());
        // A query on the catalog would make this statement the second of its transaction, where CALL cannot commit.
        unknown = oidsOf(description);
        if (catalog.lacks(unknown)) return undefined;

        let unnamedLost = false;
        const shape = await shapeOf(description, cache.recall(text)?.shape, catalog, (oids) => {
          unnamedLost = true;
          return catalog.resolve(oids, sourceOfWire(wire));
        });
        const values = this.#reading.encode(shape.parameters);
        const sink = this.#reading.open(shape.columns);
        const binary = formatsFor(this.#client.connection, sink);
        const statement = this.#session.prepare && shape.stable && portal === '' ? uniqueName() : '';
        const request = new Request();
        if (unnamedLost || statement) request.parse(text, statement);
        request.bind({ portal, statement, values, binary });
        if (statement) cache.addPrepared(text, { name: statement, shape });
        return { value: await use(wire, { request, shape, sink, binary }) };
      });
      if (done) return done.value;
      await this.#session.types(unknown);
    }
  }

  /** The plain route's way, for a statement with more parameters than pg can hear described. */
  async #runUndescribed(): Promise<ReadResult<Sink>> {
    const reading = this.#reading;
    const values = reading.encode(await parameterTypes(this.#session, reading.text));
    const request = new Request().parse(reading.text).bind({ values });
    const description = request.describe('P');
    const execution = request.execute();
    await this.#converse((wire) => wire.send(request.sync()));
    const result = { columns: description.columns, rows: execution.rows };
    return this.#finish(
      undefined,
      await feedText(this.#session, (columns) => reading.open(columns), result),
      execution,
    );
  }

  /** Gives `undefined` if the guess was wrong and nothing has happened. */
  async #runRemembered(last: Shape, values: WireValue[]): Promise<ReadResult<Sink> | undefined> {
    const { text } = this.#reading;
    const { catalog, statements: cache } = this.#session.link;
    const request = new Request().parse(text);
    const description = request.describe('S');
    const execution = request.bind({ values }).execute();
    const digits = hasTextFloats(last.columns) ? show(request, SHOW_FLOAT_DIGITS) : undefined;
    try {
      await this.#converse((wire) => wire.send(request.sync()));
    } catch (error) {
      if (!description.done || sameParameters(last, description.parameterOids)) throw error;
      cache.forget(text);
      if (this.#refusedOutsideTransaction(error)) return undefined;
      throw error;
    }
    const shape = await shapeOf(description, last, catalog, (oids) => this.#session.types(oids));
    const sink = this.#reading.open(shape.columns);
    if (!sink.discards && hasTextFloats(shape.columns)) {
      if (digits) requireExactFloats(cache, digits);
      else await this.#session.requireExactFloats();
    }
    for (const row of execution.rows) sink.text(row);
    return this.#finish(shape, sink, execution);
  }

  /** Gives `undefined` if this route is closed, or the guess was wrong and the run was rolled back. */
  async #runProvisional(shape: Shape, values: WireValue[]): Promise<ReadResult<Sink> | undefined> {
    // The caller's transaction is not ours to roll back. This is asked again when the statement's turn has come.
    const isIdle = (): boolean => this.#client.getTransactionStatus() === 'I';
    const sink = isIdle() ? this.#tryOpen(shape) : undefined;
    if (sink === undefined || hasTextFloats(shape.columns, sink.binary)) return undefined;
    const request = new Request().parse(this.#reading.text);
    const description = request.describe('S');
    let confirmed = false;
    request.followUp = () => {
      confirmed = sameColumns(shape, description.columns) && sameParameters(shape, description.parameterOids);
      const ending = new Request();
      if (!confirmed) ending.parse('ROLLBACK').bind({}).execute();
      return ending.sync();
    };
    try {
      return await this.#converse(async (wire) => {
        const binary = formatsFor(this.#client.connection, sink);
        if (binary === undefined || !isIdle()) return undefined;
        request.bind({ values, binary }).tapRows((bytes, offset) => confirmed && sink.bytes(bytes, offset));
        const execution = request.execute();
        await wire.send(request.flush());
        return confirmed ? this.#finish(shape, sink, execution) : undefined;
      });
    } catch (error) {
      if (description.done && !confirmed && this.#refusedOutsideTransaction(error)) return undefined;
      throw error;
    }
  }

  /** Gives `undefined` if the rows do not fit a remembered shape, which may have changed since. */
  #tryOpen(shape: Shape): Sink | undefined {
    try {
      return this.#reading.open(shape.columns);
    } catch {
      return undefined;
    }
  }

  /** Gives `undefined` if the statement has gone stale and nothing has happened. */
  async #runPrepared({ name, shape }: Prepared, values: WireValue[]): Promise<ReadResult<Sink> | undefined> {
    const cache = this.#session.link.statements;
    const sink = this.#tryOpen(shape);
    if (sink === undefined) return undefined;
    let saved: Execution | undefined;
    const request = newRequest(cache);
    try {
      return await this.#converse(async (wire) => {
        const binary = formatsFor(this.#client.connection, sink);
        // A stale statement fails at Bind. In the caller's transaction, a savepoint keeps that from spoiling it.
        const guarded = this.#client.getTransactionStatus() === 'T';
        if (guarded) saved = control(request, `SAVEPOINT ${GUARD}`);
        request.bind({ statement: name, values, binary });
        if (guarded) control(request, `RELEASE ${GUARD}`);
        return this.#finish(
          undefined,
          sink,
          await fetchRows(wire, request, { sink, columns: shape.columns, binary, cache }),
        );
      });
    } catch (error) {
      if (request.boundCount > (saved ? 1 : 0) || !isRefusal(error)) throw error;
      if (saved?.done) await this.#session.script(`ROLLBACK TO ${GUARD}; RELEASE ${GUARD}`);
      else if (!this.#refusedOutsideTransaction(error)) throw error;
      return undefined;
    }
  }

  #refusedOutsideTransaction(error: unknown): boolean {
    return isRefusal(error) && this.#client.getTransactionStatus() === 'I' && !this.#session.link.lostError;
  }

  #converse<T>(talk: (wire: Wire) => Promise<T>): Promise<T> {
    return this.#session.withClient(() => converse(this.#client, this.#session.signal, talk));
  }

  #finish(shape: Shape | undefined, sink: Sink, { command, rowCount, byteCount }: Execution): ReadResult<Sink> {
    const cache = this.#session.link.statements;
    // A procedure may commit, and then its run could not be rolled back.
    const large = byteCount >= LARGE_RESULT_BYTES && command !== 'CALL';
    if (shape) cache.remember(this.#reading.text, { shape, large });
    return { sink, command, rowCount };
  }
}

/** Whether the server refused the statement or its values, which a change of schema can explain. */
function isRefusal(error: unknown): boolean {
  return /^(08P01|0A|22|26|3F|42)/.test(sqlState(error) ?? '');
}

/** Adds a statement on a portal of its own, which leaves the unnamed portal as it is. */
function control(request: Request, text: string): Execution {
  const execution = request.parse(text).bind({ portal: GUARD }).execute(GUARD);
  request.close('P', GUARD);
  return execution;
}
