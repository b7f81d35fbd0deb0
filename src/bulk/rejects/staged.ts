import type { Session } from '../../connection/index.js';
import type { Batch } from '../general/batch.js';
import type { Step } from '../general/sql/step.js';
import type { Shapes } from '../rows/shapes.js';
import { ORDINAL, type Source } from '../rows/source.js';
import type { Rejects } from './rejects.js';

/** What the search for rejects needs of a `Staging` table, which explains each member. */
export interface Staged extends Pick<Batch, 'to' | 'part'> {
  readonly name: string;
  readonly sql: string;
  readonly shapes: Shapes;
  whole(): Source;
  openingSteps(): Step[];
  removalSteps(): Step[];
}

/** The staging table itself, and not a copy of some of its rows. */
export interface WhollyStaged extends Staged, Batch {
  readonly indexSql: string;
}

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
