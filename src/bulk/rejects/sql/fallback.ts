// The SQL for rows that share their key, of which the last wins. `held` is a table of faults that are not yet reported.

import type { Step } from '../../general/sql/step.js';
import { ORDINAL } from '../../rows/source.js';
import { CLASHES, diagnosticSql, functionSql } from './probes.js';

export interface FallbackTables {
  readonly duplicates: string;
  readonly held: string;
}

export const createHeldSql = ({ held }: FallbackTables): string =>
  `CREATE TEMPORARY TABLE ${held} (${ORDINAL} int8 PRIMARY KEY, fault json)`;

/**
 * The function that calls `writer` and holds its errors back. A dropped duplicate that is marked `tried` is written in its
 * own place and undone, so that one dry run gets past any number of bad rows for one key.
 */
export function holderSql(name: string, writer: string, { duplicates, held }: FallbackTables): string {
  const hold = (faults: string): string =>
    `INSERT INTO ${held} SELECT (fault ->> 0)::int8, fault FROM ${faults} fault ON CONFLICT DO NOTHING;`;
  const writeUpTo = (end: string): string => `IF "#at" < ${end} THEN ${hold(`${writer}("#at", ${end})`)} END IF;`;
  const body = `
FOR "#duplicate" IN SELECT ${ORDINAL} FROM ${duplicates} WHERE ${ORDINAL} >= "#from" AND ${ORDINAL} < "#to" AND tried ORDER BY 1 LOOP
  ${writeUpTo('"#duplicate"')}
  "#at" := "#duplicate" + 1;
  BEGIN
    UPDATE ${duplicates} SET loses = false, next = NULL WHERE ${ORDINAL} = "#duplicate";
    "#faults" := array(SELECT ${writer}("#duplicate", "#at"));
    RAISE SQLSTATE 'PGS00';
  EXCEPTION WHEN SQLSTATE 'PGS00' THEN ${hold('unnest("#faults")')}
  END;
END LOOP;
${writeUpTo('"#to"')}`;
  return functionSql(name, '"#at" int8 := "#from"; "#duplicate" int8; "#faults" json[];', body);
}

/** The held errors of the rows that an earlier duplicate must replace. Without `clashes`, only those of the row's own data. */
export function fallenSql({ duplicates, held }: FallbackTables, clashes: boolean): string {
  const fails = `fault IS NOT NULL AND (${clashes} OR ${diagnosticSql('code')} NOT IN ${CLASHES})`;
  return `SELECT fault FROM (
  SELECT *, bool_and(${fails}) OVER (PARTITION BY winner ORDER BY ${ORDINAL} DESC) AS falls
  FROM ${duplicates} LEFT JOIN ${held} USING (${ORDINAL})
) r WHERE falls AND next IS NOT NULL ORDER BY ${ORDINAL}`;
}

/** The held errors of the rows that are not dropped duplicates. */
export function standingSql({ duplicates, held }: FallbackTables): string {
  return `SELECT fault FROM ${held} LEFT JOIN ${duplicates} USING (${ORDINAL}) WHERE loses IS NOT TRUE ORDER BY ${ORDINAL}`;
}

/** For each row in the bitmap `rejected`, keeps its next duplicate instead, and marks the earlier ones to be tried. */
export function promotionSteps({ duplicates }: FallbackTables, rejected: string): Step[] {
  const promote = `UPDATE ${duplicates} r SET loses = ${ORDINAL} <> latest.last, tried = ${ORDINAL} <> latest.last
FROM (SELECT winner, max(${ORDINAL}) AS last FROM ${duplicates} WHERE get_bit($1::bytea, winner) = 1 GROUP BY 1) latest
WHERE r.winner = latest.winner`;
  return [`DELETE FROM ${duplicates} WHERE get_bit($1::bytea, ${ORDINAL}) = 1`, promote].map((text) => ({
    text,
    values: [rejected],
  }));
}
