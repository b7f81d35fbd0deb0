import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import tsconfig from './tsconfig.json' with { type: 'json' };

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([entry, [file]]) => ({
  find: new RegExp(`^${entry}$`),
  replacement: fileURLToPath(new URL(file as string, import.meta.url)),
}));

export default defineConfig({
  resolve: { alias },
  // The transform cannot run standard decorators, which the examples that tests import would otherwise get.
  oxc: { decorator: { legacy: true } },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/seed.ts',
    reporters: process.env.TEST_NO_SKIPS ? ['default', './test/support/no-skips.ts'] : ['default'],
    // Tests mostly wait for the server, so no core is kept free.
    maxWorkers: '100%',
    // These only end a hang. No test measures time, and a busy machine must not fail one.
    testTimeout: 180_000,
    hookTimeout: 60_000,
  },
});
