import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

for (const name of process.argv.slice(2)) {
  const required = { ...createRequire(import.meta.url)(name) };
  assert.notDeepEqual(required, {}, `${name} exports nothing`);
  assert.deepEqual({ ...(await import(name)) }, required);
}
