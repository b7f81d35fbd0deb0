// pgstruct's own statements as prepared ones, in the same stock of names as the user's.
import type { Connection, Statement } from '../connection/index.js';
import { type Request, uniqueName } from '../wire/index.js';
import { StatementCache } from './cache.js';

/** One statement on one connection. Another of the same text is prepared anew, and so gets the types of that day. */
export class Prepared {
  readonly #connection: Connection;
  readonly #text: string;
  readonly #key = uniqueName();

  constructor(connection: Connection, text: string) {
    this.#connection = connection;
    this.#text = text;
  }

  readonly prepareIn: NonNullable<Statement['prepareIn']> = (request: Request) => {
    const cache = StatementCache.of(this.#connection);
    const known = cache.nameOf(this.#key);
    const name = known ?? cache.newName(this.#key);
    cache.closeRetired(request);
    if (known === undefined) request.parse(this.#text, name);
    return name;
  };

  /** Call it after any failure of its request, since the server may then not have it. */
  forget(): void {
    StatementCache.of(this.#connection).forget(this.#key);
  }
}
