// Above READ COMMITTED, an upsert does not see a key that another transaction has stored since the snapshot was taken.
// If no unique index would refuse the second row either, the queries in this file are needed to notice it.
import { rolledBack, type Session, type Statement, sqlState } from '../../connection/index.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/index.js';
import type { TextResult } from '../../wire/index.js';
import type { Key } from '../plan/key.js';
import type { WritePlan } from '../plan/plan.js';
import { ORDINAL, type Source } from '../rows/source.js';
import { keyedSql, matchSql } from './sql/key.js';
import { reachSql } from './sql/missing.js';
import { withoutJit } from './sql/steps.js';

// Our newest transaction id was assigned after we got the advisory lock, so the previous holder's id is below it.
const OVERTAKEN_SQL = `
WITH seen AS (SELECT snapshot, pg_snapshot_xmax(snapshot)::text::int8 AS next FROM pg_current_snapshot() snapshot),
own AS (
  SELECT (transactionid::text::int8 - next) & 4294967295 AS ahead FROM pg_catalog.pg_locks, seen
  WHERE pid = pg_backend_pid() AND locktype = 'transactionid')
SELECT FROM (
  SELECT pg_snapshot_xip(snapshot) FROM seen
  UNION ALL
  SELECT generate_series(next, next + (SELECT max(ahead) FROM own WHERE ahead < 2147483648))::text::xid8 FROM seen
) unseen (id) WHERE pg_xact_status(id) = 'committed' LIMIT 1`;

/** Runs statements, undoes them, and gives their answers. */
const tryOut = (session: Session, statements: readonly Statement[]): Promise<readonly TextResult[]> =>
  rolledBack(session, async ({ opened }) => opened, statements);

/** Undoing a deferred constraint's check leaves it deferred, and still to be checked. */
function breaksDeferred(session: Session, { table }: WritePlan, name: string): Promise<boolean> {
  const text = `SET CONSTRAINTS ${quoteIdentifier(table.schema)}.${quoteIdentifier(name)} IMMEDIATE`;
  return tryOut(session, [{ text }]).then(
    () => false,
    (error) => (sqlState(error)?.startsWith('23') ? true : Promise.reject(error)),
  );
}

/**
 * Whether the expression `surplus` gives more under the latest snapshot than under the transaction's. The action of a
 * foreign key runs under the latest snapshot at every isolation level, and so does a STABLE default that it sets. This
 * default is NULL only if it did get another snapshot, and finds no more under it.
 */
async function latestShowsMore(session: Session, surplus: string, setUp: readonly Statement[] = []): Promise<boolean> {
  const verdict = `SELECT CASE WHEN snapshot = pg_current_snapshot()::text OR surplus < ${surplus} THEN 1 END
FROM pg_temp.pgstruct_look WHERE id = 1`;
  const steps = withoutJit([
    ...setUp,
    { text: 'CREATE TEMPORARY TABLE pgstruct_look (id int PRIMARY KEY, doubt int, snapshot text, surplus int8)' },
    { text: `CREATE FUNCTION pg_temp.pgstruct_doubt() RETURNS int STABLE LANGUAGE sql AS ${quoteLiteral(verdict)}` },
    {
      text: `ALTER TABLE pg_temp.pgstruct_look ALTER doubt SET DEFAULT pg_temp.pgstruct_doubt(),
ADD FOREIGN KEY (doubt) REFERENCES pg_temp.pgstruct_look ON DELETE SET DEFAULT`,
    },
    {
      text: `INSERT INTO pg_temp.pgstruct_look VALUES (0, NULL, NULL, NULL), (1, 0, pg_current_snapshot(), ${surplus})`,
    },
    { text: 'DELETE FROM pg_temp.pgstruct_look WHERE id = 0' },
  ]);
  const results = await tryOut(session, [...steps, { text: 'SELECT FROM pg_temp.pgstruct_look WHERE doubt IS NULL' }]);
  return results.at(-1)?.rowCount !== 1;
}

/** Whether a key of `source` that was just inserted may also be stored where the snapshot cannot see it. */
export async function mayBeStoredTwice(session: Session, plan: WritePlan, key: Key, source: Source): Promise<boolean> {
  if ((await session.query(OVERTAKEN_SQL)).rowCount === 0) return false;
  if (key.deferred !== undefined) return breaksDeferred(session, plan, key.deferred);
  const keys = {
    text: `CREATE TEMPORARY TABLE pgstruct_keys AS ${keyedSql(plan, key, source)}`,
    values: source.values,
  };
  const sharing = `(SELECT count(*) - count(DISTINCT s.${ORDINAL}) FROM pg_temp.pgstruct_keys s JOIN ${plan.tableSql} t ON ${matchSql(key)})`;
  return !plan.table.canMakeTemporaryTables || latestShowsMore(session, sharing, [keys]);
}

/** Whether rows within a sync's reach have been stored since its snapshot, so that it could not delete them. */
export async function mayMissRows(session: Session, plan: WritePlan): Promise<boolean> {
  // Making the table draws a transaction id, which `OVERTAKEN_SQL` needs.
  const [, overtaken] = await tryOut(session, [
    { text: 'CREATE TEMPORARY TABLE pgstruct_id ()' },
    { text: OVERTAKEN_SQL },
  ]);
  if (overtaken?.rowCount === 0) return false;
  const rows = `FROM ${plan.tableSql} t WHERE ${reachSql(plan)}`;
  // A hidden deletion would offset a hidden insert. The server reports it only for a row that is written or locked.
  if (plan.table.canLock) await session.query(`SELECT count(*) FROM (SELECT ${rows} FOR KEY SHARE) locked`);
  return latestShowsMore(session, `(SELECT count(*) ${rows})`);
}
