// A source that is already flowing when it is handed over arrives whole, however long the connection takes.
import { EventEmitter, on } from 'node:events';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { copyInsert, copyUpsert } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { counts, createTable, range } from '../bulk/routes.js';
import { useDatabase } from '../support/database.js';
import { poolOfOne } from '../support/harness.js';

const { pool, url } = useDatabase();
const COUNT = 5000;

const SOURCES = {
  readline() {
    const lines = createInterface({ input: Readable.from(range(COUNT, (id) => `${id}\n`)) });
    return (async function* () {
      for await (const id of lines) yield { id };
    })();
  },
  'an event emitter'() {
    const emitter = new EventEmitter();
    void setImmediate().then(() => {
      for (let id = 0; id < COUNT; id++) emitter.emit('row', { id });
      emitter.emit('end');
    });
    return (async function* () {
      for await (const [row] of on(emitter, 'row', { close: ['end'] })) yield row;
    })();
  },
  'a stream that has been resumed': () => Readable.from(range(COUNT, (id) => ({ id }))).resume(),
};

describe.each([copyInsert, copyUpsert])('%o', (copy) => {
  test.each(Object.entries(SOURCES))('takes all rows of %s on a busy pool', async (_, source) => {
    const t = await createTable(pool, 'id int PRIMARY KEY');
    const busy = poolOfOne(url);
    const held = await busy.connect();
    const copying = copy(t, busy, source());
    await setTimeout(100);
    held.release();
    expect(await copying).toEqual(counts(COUNT));
  });
});
