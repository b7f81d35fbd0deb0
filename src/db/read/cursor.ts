import { PgStructError } from '../../errors.js';
import type { JsClient } from '../driver.js';
import type { LinkSession } from '../link-session.js';
import { converse } from '../wire/exchange.js';
import { Request } from '../wire/request.js';
import { canDescribe } from './describe.js';
import { DirectRead } from './direct-read.js';
import { type FetchOptions, fetchRows, formatsFor } from './fetch.js';
import { uniqueName } from './statement-cache.js';
import type { Reading, RowSink } from './types.js';

/**
 * A named portal, read a batch at a time into one sink. It lives as long as its transaction, and between batches
 * the connection is free for other statements.
 */
export class Cursor<Sink extends RowSink> {
  /** No rows are left to fetch. */
  exhausted = false;

  readonly #portal = uniqueName();
  readonly #reading: Reading<Sink>;
  readonly #limit: number;
  #bound: (FetchOptions & { readonly sink: Sink }) | undefined;

  constructor(reading: Reading<Sink>, batchSize: number) {
    this.#reading = reading;
    this.#limit = batchSize;
  }

  /** Fetches the next batch; the first call runs the statement. The session must be in a transaction. */
  async fetch(session: LinkSession): Promise<Sink> {
    const client = session.requireDirect('stream');
    const bound = this.#bound;
    if (bound === undefined) return this.#open(session, client);
    const execution = await session.withClient(() =>
      converse(client, session.signal, (wire) => {
        if (bound.binary && !formatsFor(client.connection, bound.sink)) {
          throw session.unsupported('stream', 'something else began to read its socket');
        }
        // Closing nothing gets an answer, which shows the tap where a message ends.
        return fetchRows(wire, new Request().close('P', 'pgstruct_none'), bound);
      }),
    );
    this.exhausted = !execution.suspended;
    return bound.sink;
  }

  /** Frees the portal before its transaction ends. It works in a failed transaction too. */
  async close(session: LinkSession): Promise<void> {
    if (this.#bound === undefined) return;
    const client = session.requireDirect('stream');
    const request = new Request().close('P', this.#portal).sync();
    await session.withClient(() => converse(client, session.signal, (wire) => wire.send(request)));
  }

  #open(session: LinkSession, client: JsClient): Promise<Sink> {
    if (!canDescribe(this.#reading.text)) {
      throw new PgStructError(
        'TOO_MANY_PARAMETERS',
        'A stream takes at most 32,767 parameters. Pass a list as one array.',
      );
    }
    const portal = this.#portal;
    return new DirectRead(session, client, this.#reading).described(portal, async (wire, bound) => {
      const { request, shape, sink, binary } = bound;
      this.#bound = {
        sink,
        binary,
        portal,
        columns: shape.columns,
        cache: session.link.statements,
        limit: this.#limit,
      };
      this.exhausted = !(await fetchRows(wire, request, this.#bound)).suspended;
      return sink;
    });
  }
}
