import { onTestFinished } from 'vitest';

/** Collects the process warnings with this code, until the test ends. */
export function warningsOf(code: string): Error[] {
  const warnings: Error[] = [];
  const collect = (warning: Error & { code?: string }) => warning.code === code && warnings.push(warning);
  process.on('warning', collect);
  onTestFinished(() => void process.off('warning', collect));
  return warnings;
}
