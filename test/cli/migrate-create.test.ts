import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { folder } from '../migrate/setup.js';
import { pgstructHere } from './run.js';

beforeEach(() => {
  vi.setSystemTime('2024-03-10T09:30:00Z');
});
afterEach(() => {
  vi.useRealTimers();
});

async function create(dir: string, ...name: string[]): Promise<string[]> {
  return JSON.parse((await pgstructHere(['migrate', 'create', ...name, '--dir', dir, '--json'])).stdout).files;
}

test.each([
  [[], ['20240310093000_add_users.sql']],
  [['008_a.sql', '009_b.sql'], ['010_add_users.sql']],
  [['9-a.sql'], ['10-add_users.sql']],
  [['v0.0.9.sql'], ['v0.0.10_add_users.sql']],
  [['V7__a.sql'], ['V8__add_users.sql']],
  [['01_a.postgres.up.sql'], ['02_add_users.postgres.up.sql', '02_add_users.postgres.down.sql']],
  [['forward-20230101000000-a.sql'], ['forward-20240310093000-add_users.sql', 'reverse-20240310093000-add_users.sql']],
  [['1600000000000_a.sql'], ['1710063000000_add_users.sql']],
  [['20990101000000_a.sql'], ['20990101000001_add_users.sql']],
  [['01_a.sql', '5.snapshot.sql'], ['06_add_users.sql']],
])('after %j comes %j', async (existing, expected) => {
  const dir = folder(Object.fromEntries(existing.map((name) => [name, ''])));
  expect(await create(dir, 'add', 'users')).toEqual(expected.map((name) => join(dir, name)));
});

test('the divider is the one that the folder uses', async () => {
  const [plain] = await create(folder(), 'x');
  expect(readFileSync(plain, 'utf8')).toBe('--- !Up\n\n\n--- !Down\n\n');
  const [tern] = await create(folder({ '1.sql': '---- create above / drop below ----' }), 'x');
  expect(readFileSync(tern, 'utf8')).toContain('---- create above / drop below ----');
});

test('a name cannot leave the folder or pass for a suffix, and two in one second differ', async () => {
  const dir = folder();
  expect(await create(dir, '../größe.down.sql')).toEqual([join(dir, '20240310093000_größe_down.sql')]);
  expect((await create(dir, 'x')).map((path) => basename(path))).toEqual(['20240310093001_x.sql']);
});
