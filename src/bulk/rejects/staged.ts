import type { Session } from '../../connection/index.js';
import type { Staging } from '../general/staging.js';
import { ORDINAL } from '../rows/source.js';
import type { Rejects } from './rejects.js';

/** What a search for bad rows needs of a staging table. A copy of some of its rows can stand in for it. */
export type Staged = Pick<
  Staging,
  'name' | 'sql' | 'to' | 'shapes' | 'part' | 'whole' | 'openingSteps' | 'removalSteps'
>;

/** A table `sql` that has copies of some staged rows. */
export function copyOf(staging: Staged, sql: string, rejects: Rejects): Staged {
  const { name, to, shapes } = staging;
  return {
    name,
    sql,
    to,
    shapes,
    whole: () => ({ ...staging.whole(), sql: `SELECT * FROM ${sql}`, staging: sql }),
    part: (...range) => staging.part(...range),
    openingSteps: () => [],
    removalSteps: () => rejects.removalSteps(sql, to),
  };
}

/** Gives the indexes of a table's rows in order, at most `size` at a time. It needs an index on them. */
export async function* rowIndexesOf(session: Session, { sql }: Staged, size: number): AsyncGenerator<number[]> {
  for (let last = -1, count = size; count === size; ) {
    const next = `SELECT ${ORDINAL} FROM ${sql} WHERE ${ORDINAL} > ${last} ORDER BY 1 LIMIT ${size}`;
    const rowIndexes = (await session.query(next)).rows.map(([rowIndex]) => Number(rowIndex));
    [last, count] = [rowIndexes.at(-1) as number, rowIndexes.length];
    if (count > 0) yield rowIndexes;
  }
}
