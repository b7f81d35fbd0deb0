import { loadFile } from 'pgstruct/load';
import { onTestFinished, vi } from 'vitest';
import { failureOf } from '../support/harness.js';
import { chunked, useTables } from './setup.js';

/** The warnings that the process gets during the test, each with its code in front. */
export function captureWarnings(): string[] {
  const warnings: string[] = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message, options) => {
    warnings.push(`${(options as { code?: string }).code}: ${message}`);
  });
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

/** `useTables`, with the means to load a text into a new table. */
export function useLoading() {
  const tables = useTables();
  const { pool, table, stored } = tables;
  return {
    ...tables,
    /** The stored rows, with a bar between their values. The text arrives in pieces of three bytes. */
    async loaded(columns: string, text: string, options?: object): Promise<string[]> {
      const name = await table(columns);
      await loadFile(name, pool, chunked(text, 3), options);
      return (await stored(name)).map((row) => row.map((value) => value ?? 'NULL').join('|'));
    },
    async refusal(columns: string, text: string, options?: object) {
      return failureOf(loadFile(await table(columns), pool, chunked(text), options));
    },
  };
}
