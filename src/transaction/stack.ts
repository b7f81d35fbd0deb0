import type { Connection, Queue } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { sharedMap } from '../shared.js';

/** An open transaction or savepoint, as the others on its connection see it. Those may be of another copy of pgstruct. */
export interface Level {
  /** The queue in which its statements run. */
  readonly queue: Queue;
  /** What `afterCommit` has registered in it, and in the savepoints that it has released. */
  readonly callbacks: (() => unknown)[];
  /** Whether it is a savepoint. If the first level is one, the transaction around it was begun by hand. */
  nested: boolean;
  /** Set once its commit or rollback has been asked for. */
  ending: Promise<void> | undefined;
  close(): void;
}

const stacks = sharedMap<Connection, Level[]>('transactions');

/** The open transactions of a connection, the outermost first. */
export function stackOf(connection: Connection): Level[] {
  if (!stacks.has(connection)) stacks.set(connection, []);
  return stacks.get(connection) as Level[];
}

/** The error for work on a transaction that has ended. */
export function finished(): PgStructError {
  return new PgStructError(
    'TRANSACTION_FINISHED',
    'This transaction is finished and takes no more work. Is an await missing on a call inside it?',
  );
}
