import { expect, test } from 'vitest';
import { CsvScanner } from '../../src/load/records/csv-scanner.js';

test.for([1, 1000, 100_000])('a cell with %d runs of quotes keeps each quote', (runs) => {
  const cell = '"a""'.repeat(runs);
  const scanner = new CsvScanner(',');
  scanner.add(`"${cell.replaceAll('"', '""')}","b"\n`, true);
  expect(scanner.next()).toBe(true);
  expect(scanner.cells).toEqual([cell, 'b']);
});
