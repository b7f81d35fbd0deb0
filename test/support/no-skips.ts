import type { Reporter, TestModule } from 'vitest/node';

/** Fails a run in which any test was skipped, other than by `-t`. */
export default class NoSkips implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    for (const module of modules) {
      for (const test of module.children.allTests('skipped')) {
        const pattern = module.project.globalConfig.testNamePattern;
        if (pattern && !pattern.test(test.fullName.replaceAll(' > ', ' '))) continue;
        console.error(`Skipped, which TEST_NO_SKIPS forbids: ${module.relativeModuleId} > ${test.fullName}`);
        process.exitCode = 1;
      }
    }
  }
}
