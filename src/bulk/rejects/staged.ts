import type { Shapes } from '../rows/shapes.js';
import type { Batch } from '../run/batch.js';
import type { Source } from '../sql/source.js';
import type { Step } from '../sql/step.js';

/** What the search for rejects needs of a `Staging` table, which explains each member. */
export interface Staged extends Batch {
  readonly name: string;
  readonly sql: string;
  readonly indexSql: string;
  readonly shapes: Shapes;
  whole(): Source;
  openingSteps(): Step[];
  removalSteps(): Step[];
}
