import type { Reporter, SerializedError, TestCase, TestModule, TestRunEndReason, Vitest } from 'vitest/node';
import { isInternalUse, usesInternal } from './internals.js';
import type { Exception } from './releases.js';

/** Judges a run by the exceptions. It prints a line for each file, and vitest's message for each unexpected error. */
export class Verdict implements Reporter {
  readonly #exceptions: readonly Exception[];
  readonly #problems: string[] = [];
  #vitest: Vitest | undefined;
  #ran = 0;

  constructor(exceptions: readonly Exception[]) {
    this.#exceptions = exceptions;
  }

  /** What fails the check, once the run has ended. */
  problems(): string[] {
    return this.#ran > 0 ? this.#problems : [...this.#problems, 'No test ran.'];
  }

  onInit(vitest: Vitest): void {
    this.#vitest = vitest;
  }

  onTestModuleEnd(module: TestModule): void {
    const file = module.relativeModuleId;
    for (const suite of [module, ...module.children.allSuites()]) {
      const errors = suite.errors().filter((error) => !isInternalUse(error));
      if (errors.length > 0) this.#fail(`Failed outside a test: ${file}`, errors);
    }

    const all = [...module.children.allTests()];
    const tests = all.filter((test) => !usesInternal(test));
    const exceptions = this.#exceptions.filter((exception) => exception.file === file);
    for (const exception of exceptions) this.#checkStillNeeded(exception, tests);

    const counts = { passed: 0, failed: 0, excepted: 0, skipped: 0, internal: all.length - tests.length };
    for (const test of tests) counts[this.#judge(test, exceptions)]++;
    this.#ran += counts.passed + counts.failed + counts.excepted;

    const parts = Object.entries(counts).flatMap(([outcome, count]) => (count > 0 ? `${count} ${outcome}` : []));
    console.log(`${file}: ${module.errors().some(isInternalUse) ? 'needs an internal to load' : parts.join(', ')}`);
  }

  onTestRunEnd(_: readonly TestModule[], unhandled: readonly SerializedError[], reason: TestRunEndReason): void {
    if (unhandled.length > 0) this.#fail(`${unhandled.length} unhandled error(s)`, unhandled);
    if (reason === 'interrupted') this.#problems.push('The run was interrupted.');
    console.log(`${this.#ran} released tests ran.`);
  }

  #judge(test: TestCase, exceptions: readonly Exception[]): 'passed' | 'failed' | 'excepted' | 'skipped' {
    const { state, errors = [] } = test.result();
    if (state === 'passed') return 'passed';
    if (state === 'skipped') {
      const maySkip = !process.env.TEST_NO_SKIPS || test.project.globalConfig.testNamePattern;
      if (!maySkip) this.#problems.push(`Skipped, which TEST_NO_SKIPS forbids: ${title(test)}`);
      return 'skipped';
    }
    if (state === 'failed' && exceptions.some((exception) => matches(exception, test))) return 'excepted';
    this.#fail(`${state === 'failed' ? 'Failed' : 'Did not finish'}: ${title(test)}`, errors);
    return 'failed';
  }

  #checkStillNeeded(exception: Exception, tests: readonly TestCase[]): void {
    const matched = tests.filter((test) => matches(exception, test));
    if (matched.length === 0)
      this.#problems.push(`An exception matches nothing: ${exception.file} > ${exception.test}`);
    if (exception.mayPass) return;
    for (const test of matched) {
      if (test.result().state === 'passed') this.#problems.push(`Passes, so needs no exception: ${title(test)}`);
    }
  }

  #fail(problem: string, errors: readonly unknown[]): void {
    this.#problems.push(problem);
    console.error(`\n${problem}`);
    for (const error of errors) this.#vitest?.logger.printError(error);
  }
}

const title = (test: TestCase): string => `${test.module.relativeModuleId} > ${test.fullName}`;

function matches({ test: name }: Exception, { fullName }: TestCase): boolean {
  return name instanceof RegExp ? fullName.search(name) >= 0 : name === fullName;
}
