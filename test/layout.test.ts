import { expect, test } from 'vitest';
import { layoutProblems } from '../scripts/layout.js';

test.each([
  [{ 'scan/a.ts': ['wire/index.ts', 'errors.ts'], 'wire/index.ts': ['wire/c.ts', 'errors.ts'] }, []],
  [{ 'scan/a.ts': ['wire/c.ts'] }, ['scan/a.ts imports wire/c.ts, and not wire/index.ts.']],
  [{ 'scan/a.ts': ['wire/c/index.ts'] }, ['scan/a.ts imports wire/c/index.ts, and not wire/index.ts.']],
  [{ 'wire/b.ts': ['scan/a.ts'] }, ['wire/b.ts imports upwards: scan/a.ts.']],
  [{ 'index.ts': ['migrate/index.ts'] }, ['index.ts imports upwards: migrate/index.ts.']],
  [{ 'bulk/general/a.ts': ['bulk/rejects/b.ts'] }, ['bulk/general/a.ts imports upwards: bulk/rejects/b.ts.']],
  [{ 'bulk/rejects/b.ts': ['bulk/general/a.ts', 'bulk/options.ts'] }, []],
  [{ 'utils/a.ts': [] }, ['utils/a.ts is in no layer.']],
  [{ 'wire/a.ts': ['wire/b.ts'], 'wire/b.ts': ['wire/a.ts'] }, ['Cycle: wire/a.ts -> wire/b.ts -> wire/a.ts.']],
])('the layout check on %j', (graph, problems) => {
  expect(layoutProblems(new Map(Object.entries(graph)))).toEqual(problems);
});
