import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { afterCommit, begin, transact } from '../../src/index.js';
import { createMock, withRollback } from '../../src/testing/index.js';
import {
  bareClient,
  eventually,
  failureOf,
  gate,
  IDLE,
  OPEN,
  proxyTo,
  put,
  raise,
  useLog,
} from '../support/harness.js';
import { warningsOf } from '../support/warnings.js';

const { pool, url, stored } = useLog();

function recorder() {
  const ran = [];
  return { ran, note: (db, name) => afterCommit(db, () => ran.push(name)) };
}

test.each(Object.entries(IDLE))('callbacks run in order, for committed work only: %s', async (_, open) => {
  const db = await open(url);
  const { ran, note } = recorder();
  await note(db, 'outside');
  await transact(db, async (tx) => {
    note(tx, 'first');
    await transact(tx, (inner) => note(inner, 'released'));
    const undone = async (inner) => {
      note(tx, 'by the outer handle');
      await transact(inner, (innermost) => note(innermost, 'released, then undone'));
      throw new Error('undo');
    };
    await failureOf(transact(tx, undone));
    const point = await tx.savepoint();
    note(tx, 'after a savepoint');
    await tx.rollbackTo(point);
    await put(tx, 1);
    // This needs the only connection.
    afterCommit(tx, async () => ran.push(await put(db, 2).then(stored)));
    expect(ran).toEqual(['outside']);
  });
  expect(ran).toEqual(['outside', 'first', 'released', [1, 2]]);
});

test('a callback of the outer transaction outlives a nested one that fails meanwhile', async () => {
  const { ran, note } = recorder();
  await transact(pool, async (tx) => {
    const [started, noted] = [gate(), gate()];
    const nested = transact(tx, async () => {
      started.open();
      await noted;
      throw new Error('undo');
    });
    await started;
    note(tx, 'outer');
    noted.open();
    await failureOf(nested);
  });
  expect(ran).toEqual(['outer']);
});

test('a callback runs once after retries, and after the commit of begin', async () => {
  const { ran, note } = recorder();
  let tries = 0;
  await transact(pool, async (tx) => {
    note(tx, ++tries);
    if (tries < 3) await raise(tx, '40001');
  });
  const tx = await begin(pool);
  note(tx, 'begin');
  await tx.commit();
  expect(ran).toEqual([3, 'begin']);
  expect(() => note(tx, 'late')).toThrow(expect.objectContaining({ code: 'TRANSACTION_FINISHED' }));
});

test('no callback runs after a rollback, or a commit whose answer is lost', async () => {
  const { ran, note } = recorder();
  await withRollback(pool, (tx) => transact(tx, (inner) => note(inner, 'withRollback')));
  await failureOf(transact(pool, (tx) => note(tx, 'aborted').then(() => failureOf(raise(tx, 'P0001')))));
  const proxy = await proxyTo(url);
  const lose = (tx) => {
    note(tx, 'unknown');
    void proxy.lines[0].holdAt({ flight: 1, offset: 0 }).then(() => proxy.lines[0].cut());
  };
  await expect(transact(await bareClient(proxy.url), lose)).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
  expect(ran).toEqual([]);
});

test('a failing callback is a warning, and neither a rejection nor a retry', async () => {
  const warnings = warningsOf('PGSTRUCT_AFTER_COMMIT_FAILED');
  const { ran, note } = recorder();
  const result = await transact(pool, (tx) => {
    afterCommit(tx, () => raise(pool, '40001'));
    note(tx, 'next');
    return put(tx, 1);
  });
  expect([result, ran, await stored()]).toEqual([1, ['next'], [1]]);
  await eventually(() => expect(warnings).toMatchObject([{ cause: { code: '40001' } }]));
});

test.each(Object.entries(OPEN).slice(1))('afterCommit is refused in %s', async (_, open) => {
  const { db } = await open(url);
  const { ran, note } = recorder();
  await expect(async () => note(db, 1)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  await expect(transact(db, (tx) => note(tx, 2))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  expect(ran).toEqual([]);
});

test('the mock runs callbacks after its commit', async () => {
  const db = createMock({ ordered: false });
  db.expectBegin().times(3);
  db.expectCommit().times(2);
  db.expectRollback();
  const { ran, note } = recorder();
  const work = async (tx) => {
    await transact(tx, (inner) => note(inner, 'kept'));
    await transact(tx, (inner) => note(inner, 'dropped').then(() => inner.rollback()));
    expect(ran).toEqual([]);
  };
  await transact(db, work, { settings: { 'app.tenant': 1 } });
  expect(ran).toEqual(['kept']);
  db.verify();
});

test('calls go on after a nested transaction where AsyncLocalStorage cannot be disabled', async () => {
  const disable = vi.spyOn(AsyncLocalStorage.prototype, 'disable').mockImplementation(() => {
    throw new Error('not implemented');
  });
  onTestFinished(() => disable.mockRestore());
  await transact(pool, (tx) => transact(tx, (inner) => put(inner, 1)).then(() => put(tx, 2)));
  expect([disable.mock.calls.length > 0, await stored()]).toEqual([true, [1, 2]]);
});
