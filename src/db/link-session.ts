import type { PgStructError } from '../errors.js';
import type { JsClient } from './driver.js';
import type { Link } from './link.js';
import type { Reading, ReadResult, RowSink } from './read/types.js';
import type { Session, TextResult } from './types.js';

/** A session with what reading and transactions need beyond the plain statements. */
export interface LinkSession extends Session {
  readonly link: Link;
  readonly prepare: boolean;
  /** The rows that the user's statement gave or affected, for traces. */
  rowCount: number | undefined;
  /** Throws if the call was stopped or the connection is gone. */
  assertUsable(): void;
  /** The error for work that this kind of client cannot do. */
  unsupported(what: string, because: string): PgStructError;
  requireDirect(what: string): JsClient;
  /** A `script` that is known to leave the session as it was. */
  probe(text: string): Promise<TextResult[]>;
  /** Runs a statement of the user's, by the best route that the client allows. */
  read<Sink extends RowSink>(reading: Reading<Sink>): Promise<ReadResult<Sink>>;
  /** Opens a transaction or a savepoint; `modes` is SQL to follow that. A BEGIN that fails half-way is rolled back. */
  begin(savepoint: string | undefined, modes: string): Promise<void>;
  release(savepoint: string): Promise<void>;
}
