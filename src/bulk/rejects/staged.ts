import type { Shapes } from '../rows/shapes.js';
import type { Batch } from '../run/batch.js';
import type { Source } from '../sql/source.js';
import type { Step } from '../sql/step.js';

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
export interface WhollyStaged extends Staged {
  readonly indexSql: string;
}
