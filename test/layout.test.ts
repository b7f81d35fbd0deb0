import { expect, test } from 'vitest';
import { layoutProblems } from '../scripts/layout.js';

test.each([
  [{ 'scan/a.ts': ['db/b.ts', 'errors.ts'], 'db/b.ts': ['db/c.ts', 'errors.ts'] }, []],
  [{ 'db/b.ts': ['scan/a.ts'] }, ['db/b.ts imports upwards: scan/a.ts.']],
  [{ 'index.ts': ['migrate/index.ts'] }, ['index.ts imports upwards: migrate/index.ts.']],
  [{ 'utils/a.ts': [] }, ['utils/a.ts is in no layer.']],
  [{ 'db/a.ts': ['db/b.ts'], 'db/b.ts': ['db/a.ts'] }, ['Cycle: db/a.ts -> db/b.ts -> db/a.ts.']],
])('the layout check on %j', (graph, problems) => {
  expect(layoutProblems(new Map(Object.entries(graph)))).toEqual(problems);
});
