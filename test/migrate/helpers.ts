import { expect, onTestFinished, vi } from 'vitest';

/** What an error with this code and message looks like. */
export function failure(code: string, message: RegExp | string = /./) {
  return {
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  };
}

/** Collects the process warnings of the rest of the test. */
export function catchWarnings(): string[] {
  const warnings: string[] = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(String(message)));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
