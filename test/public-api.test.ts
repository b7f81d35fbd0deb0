import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { LISTING, listPublicApi } from '../scripts/public-api.js';

const committed = readFileSync(LISTING, 'utf8').replaceAll('\r\n', '\n');

test('the build has the public API that is listed', () => {
  expect(listPublicApi(), 'If the change is deliberate, run `npm run api`').toBe(committed);
});

test('no public signature has the type any', () => {
  expect(committed.split('\n').filter((line) => /\bany\b/.test(line))).toEqual([]);
});
