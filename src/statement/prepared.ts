// pgstruct's own statements as prepared ones, in the same stock of names as the user's.
import type { Connection, Statement } from '../connection/index.js';
import { type Request, uniqueName } from '../wire/index.js';
import { StatementCache } from './cache.js';

/** One statement on one connection. Another of the same text is prepared anew, and so gets the types of that day. */
export class Prepared {
  readonly #connection: Connection;
  readonly #key = uniqueName();
  readonly #seconds: number;
  #madeAt = 0;

  /** It is prepared anew once it is older than `seconds`. */
  constructor(connection: Connection, seconds = Number.POSITIVE_INFINITY) {
    this.#connection = connection;
    this.#seconds = seconds;
  }

  readonly prepareIn: NonNullable<Statement['prepareIn']> = (request: Request) => {
    const cache = StatementCache.of(this.#connection);
    const now = process.uptime();
    const known = now - this.#madeAt > this.#seconds ? undefined : cache.nameOf(this.#key);
    const name = known ?? cache.newName(this.#key);
    cache.closeRetired(request);
    if (known === undefined) this.#madeAt = now;
    return { name, isParsed: known !== undefined };
  };

  /** Call it after any failure of its request, since the server may then not have it. */
  forget(): void {
    StatementCache.of(this.#connection).forget(this.#key);
  }
}
