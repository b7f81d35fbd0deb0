// The SQL for rows that share their key, of which the last wins. `held` is a table of faults that are not yet reported.
import { CLASHES, diagnosticSql, functionSql } from './sieve.js';
import { ORDINAL } from './source.js';
import type { Step } from './step.js';

export interface Succession {
  readonly rivals: string;
  readonly held: string;
}

export const createHeldSql = ({ held }: Succession): string =>
  `CREATE TEMPORARY TABLE ${held} (${ORDINAL} int8 PRIMARY KEY, fault json)`;

/**
 * The function that calls `writer` and holds what it gives. A loser that is to be tried is written in its own turn and
 * undone, so that one rehearsal gets past any number of a key's rows that fail.
 */
export function holderSql(name: string, writer: string, { rivals, held }: Succession): string {
  const hold = (faults: string): string =>
    `INSERT INTO ${held} SELECT (fault ->> 0)::int8, fault FROM ${faults} fault ON CONFLICT DO NOTHING;`;
  const writeUpTo = (end: string): string => `IF "#at" < ${end} THEN ${hold(`${writer}("#at", ${end})`)} END IF;`;
  const body = `
FOR "#loser" IN SELECT ${ORDINAL} FROM ${rivals} WHERE ${ORDINAL} >= "#from" AND ${ORDINAL} < "#to" AND tried ORDER BY 1 LOOP
  ${writeUpTo('"#loser"')}
  "#at" := "#loser" + 1;
  BEGIN
    UPDATE ${rivals} SET loses = false, heir = NULL WHERE ${ORDINAL} = "#loser";
    "#faults" := array(SELECT ${writer}("#loser", "#at"));
    RAISE SQLSTATE 'PGS00';
  EXCEPTION WHEN SQLSTATE 'PGS00' THEN ${hold('unnest("#faults")')}
  END;
END LOOP;
${writeUpTo('"#to"')}`;
  return functionSql(name, '"#at" int8 := "#from"; "#loser" int8; "#faults" json[];', body);
}

/** The held faults of the rows that must give way to an heir. Without `clashes`, only those that no other row causes. */
export function fallenSql({ rivals, held }: Succession, clashes: boolean): string {
  const fails = `fault IS NOT NULL AND (${clashes} OR ${diagnosticSql('code')} NOT IN ${CLASHES})`;
  return `SELECT fault FROM (
  SELECT *, bool_and(${fails}) OVER (PARTITION BY winner ORDER BY ${ORDINAL} DESC) AS falls
  FROM ${rivals} LEFT JOIN ${held} USING (${ORDINAL})
) r WHERE falls AND heir IS NOT NULL ORDER BY ${ORDINAL}`;
}

/** The held faults of the rows that do not lose. */
export function standingSql({ rivals, held }: Succession): string {
  return `SELECT fault FROM ${held} LEFT JOIN ${rivals} USING (${ORDINAL}) WHERE loses IS NOT TRUE ORDER BY ${ORDINAL}`;
}

/** Lets the heirs of the `rejected`, a bitmap, win, and has the rows behind them tried. */
export function promotionSteps({ rivals }: Succession, rejected: string): Step[] {
  const promote = `UPDATE ${rivals} r SET loses = ${ORDINAL} <> heirs.last, tried = ${ORDINAL} <> heirs.last
FROM (SELECT winner, max(${ORDINAL}) AS last FROM ${rivals} WHERE get_bit($1::bytea, winner) = 1 GROUP BY 1) heirs
WHERE r.winner = heirs.winner`;
  return [`DELETE FROM ${rivals} WHERE get_bit($1::bytea, ${ORDINAL}) = 1`, promote].map((text) => ({
    text,
    values: [rejected],
  }));
}
