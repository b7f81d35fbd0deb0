import type { Session } from '../connection/index.js';
import { invalidArgument } from '../errors.js';

/** From the weakest to the strongest. */
const ISOLATIONS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'] as const;

/** The characteristics of a transaction, as in SQL. */
export interface TransactionModes {
  /** Default: the server's. A nested transaction cannot be stricter than the one that it is in. */
  readonly isolation?: (typeof ISOLATIONS)[number] | undefined;
  readonly readOnly?: boolean | undefined;
  /** Counts only in an outermost transaction that is serializable and read-only. */
  readonly deferrable?: boolean | undefined;
}

/** What follows BEGIN. Throws on an unknown isolation level. */
export function modesSql({ isolation, readOnly, deferrable }: TransactionModes): string {
  let sql = '';
  if (isolation !== undefined) {
    if (!ISOLATIONS.includes(isolation)) {
      throw invalidArgument(`The option isolation must be one of ${ISOLATIONS.map((name) => `'${name}'`).join(', ')}.`);
    }
    sql += ` ISOLATION LEVEL ${isolation.toUpperCase()}`;
  }
  if (readOnly !== undefined) sql += readOnly ? ' READ ONLY' : ' READ WRITE';
  if (deferrable !== undefined) sql += deferrable ? ' DEFERRABLE' : ' NOT DEFERRABLE';
  return sql;
}

/** A savepoint cannot change the isolation level, and running at a weaker one than asked would be wrong in silence. */
export async function requireIsolation(session: Session, { isolation }: TransactionModes): Promise<void> {
  if (isolation === undefined) return;
  const [result] = await session.script('SHOW transaction_isolation');
  const outer = result?.rows[0]?.[0] as (typeof ISOLATIONS)[number];
  if (Math.max(ISOLATIONS.indexOf(outer), 1) >= ISOLATIONS.indexOf(isolation)) return;
  throw invalidArgument(
    `A '${isolation}' transaction cannot be nested in a '${outer}' one. Set the isolation on the outermost transaction.`,
  );
}
