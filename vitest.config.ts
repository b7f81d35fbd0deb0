import { fileURLToPath } from 'node:url';
import { defaultExclude, defineConfig } from 'vitest/config';
import tsconfig from './tsconfig.json' with { type: 'json' };

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([entry, [file]]) => ({
  find: new RegExp(`^${entry}$`),
  replacement: fileURLToPath(new URL(file as string, import.meta.url)),
}));

/** The matrices and the tests of great sizes. `npm test` leaves them to `npm run test:long`; a bare vitest runs all. */
const LONG = [
  'test/{cities,limits}.test.ts',
  'test/bulk/{concurrency,errors,fragment-values,meaning,order,plan-cache,snapshots,warm-insert}.test.ts',
  'test/bulk/{cost,model}/*.test.ts',
  'test/bulk/rejects/{order,triggers}.test.ts',
  'test/check/{cases,layers,nulls,strict}.test.ts',
  'test/cli/{check-project,generate,load}.test.ts',
  'test/connection/{cancel,environments,faults}.test.ts',
  'test/copy/sharding.test.ts',
  'test/decorators/compilers.test.ts',
  'test/load/{files,scanner}.test.ts',
  'test/migrate/{doubts,runner-lock,takeover,tools}.test.ts',
  'test/schema/generate.test.ts',
  'test/statement/{model,schema-change,settings}.test.ts',
  'test/testing/test-database.test.ts',
  'test/values/vector.test.ts',
  'test/wire/{socket-tap,spans}.test.ts',
];

/** `npm run test:writes` runs these in under a minute: the row-by-row model, and the write calls' quicker tests. */
const WRITES = ['test/bulk/**/*.test.ts'];
/** The files among those that take too long for it. */
const SLOW_WRITES = [
  'test/bulk/{concurrency,errors,fragment-values,nulls-not-distinct,order,plan-cache,snapshots,warm-insert}.test.ts',
  'test/bulk/cost/*.test.ts',
  'test/bulk/rejects/{order,rejects,triggers}.test.ts',
];

/** The files of each `--mode`. `quick` and `long` together are the whole suite, and CI relies on that. */
const MODES: Record<string, { include?: string[]; exclude?: string[] }> = {
  quick: { exclude: LONG },
  long: { include: LONG },
  writes: { include: WRITES, exclude: SLOW_WRITES },
};

export default defineConfig(({ mode }) => ({
  resolve: { alias },
  // The transform cannot run standard decorators, which the examples that tests import would otherwise get.
  oxc: { decorator: { legacy: true } },
  test: {
    include: MODES[mode]?.include ?? ['test/**/*.test.ts'],
    exclude: [...defaultExclude, ...(MODES[mode]?.exclude ?? [])],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/seed.ts',
    reporters: process.env.TEST_NO_SKIPS ? ['default', './test/support/no-skips.ts'] : ['default'],
    // Tests mostly wait for the server, so no core is kept free.
    maxWorkers: '100%',
    // These only end a hang. No test measures time, and a busy machine must not fail one.
    testTimeout: 180_000,
    hookTimeout: 60_000,
  },
}));
