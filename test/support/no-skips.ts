import type { Reporter, TestModule } from 'vitest/node';

/** Fails a run in which any test was skipped, for whatever reason. */
export default class NoSkips implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    for (const module of modules) {
      for (const test of module.children.allTests('skipped')) {
        console.error(`Skipped, which TEST_NO_SKIPS forbids: ${module.relativeModuleId} > ${test.fullName}`);
        process.exitCode = 1;
      }
    }
  }
}
