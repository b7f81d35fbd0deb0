import { begin, exec, lock, transact, tryLock, withLock } from 'pgstruct';
import { createMock, withRollback } from 'pgstruct/testing';
import { describe, expect, test, vi } from 'vitest';

describe('order and counts', () => {
  test('order is strict, and a refused call uses nothing up', async () => {
    const db = createMock();
    db.expectQuery('a').returns(1);
    db.expectQuery('b').returns(2);
    await expect(exec(db, 'b')).rejects.toThrow(
      'The mock did not expect this call: query b\nIt expected:\n  - query a\nThe call is out of order.',
    );
    expect([await exec(db, 'a'), await exec(db, 'b')]).toEqual([1, 2]);
    await expect(exec(db, 'b')).rejects.toThrow('It expected no more calls.\nIts expectation is used up.');
  });

  test('order can be relaxed; a required expectation then goes before an optional one', async () => {
    const db = createMock({ ordered: false });
    db.expectQuery(/./).returns(0).optional();
    db.expectQuery('q', [1]).returns(1);
    db.expectQuery('q', [2]).returns(2);
    expect(await Promise.all([2, 1, 1].map((n) => exec(db, 'q', [n])))).toEqual([2, 1, 0]);
    db.verify();
  });

  test.each([
    ['aabcd', true],
    ['aacccd', true],
    ['acd', false],
    ['aaacd', false],
    ['aabbcd', false],
    ['aad', false],
    ['aacbd', false],
    ['aacdc', false],
    ['aac', false],
  ])('a twice, b at most once, c at least once, then d: %s is %s', async (calls, accepted) => {
    const db = createMock();
    db.expectQuery('a').times(2);
    db.expectQuery('b').optional();
    db.expectQuery('c').times(Number.POSITIVE_INFINITY);
    db.expectQuery('d');
    for (const sql of calls) await exec(db, sql).catch(() => {});
    if (accepted) expect(db.verify).not.toThrow();
    else expect(db.verify).toThrow(expect.objectContaining({ code: 'UNMET_EXPECTATIONS' }));
  });

  test('verify lists what is unmet, and the refusals that were swallowed', async () => {
    const db = createMock();
    db.expectQuery('SELECT 1').times(3);
    db.expectPing().optional();
    db.expectWrite('audit.log', { operation: 'copyInsert' });
    db.expectCommit();
    await exec(db, 'SELECT 1');
    await exec(db, 'DELETE\n  FROM t').catch(() => {});
    expect(db.verify).toThrow(
      [
        'The mock was not used as expected.',
        'Expected, and not called:',
        '  - query SELECT 1 (1 of 3 calls made)',
        '  - copyInsert on "audit"."log"',
        '  - commit',
        'Called, and not expected:',
        '  - query DELETE FROM t',
      ].join('\n'),
    );
  });
});

describe('transactions', () => {
  test('commit, and roll back on a throw, nested too', async () => {
    const db = createMock();
    db.expectBegin().times(2);
    db.expectQuery('q').throws({ code: '23505' });
    db.expectRollback();
    db.expectCommit();
    const code = await transact(db, (tx) => transact(tx, (inner) => exec(inner, 'q')).catch((error) => error.code), {
      isolation: 'serializable',
    });
    expect(code).toBe('23505');
    expect(db.totalCount).toBe(0);
    db.verify();
  });

  test('a commit that fails with 40001 is retried', async () => {
    const db = createMock();
    db.expectBegin();
    db.expectCommit().throws({ code: '40001' });
    db.expectBegin();
    db.expectCommit();
    const callback = vi.fn();
    await transact(db, callback);
    expect(callback).toHaveBeenCalledTimes(2);
    db.verify();
  });

  test('a begin that fails runs nothing and keeps no client', async () => {
    const db = createMock();
    db.expectBegin().throws(new Error('down'));
    const callback = vi.fn();
    await expect(transact(db, callback)).rejects.toThrow('down');
    expect(callback).not.toHaveBeenCalled();
    expect(db.totalCount).toBe(0);
    db.verify();
  });

  test('a rollback that nobody expected shows in verify', async () => {
    const db = createMock();
    db.expectBegin();
    await expect(transact(db, () => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
    expect(db.verify).toThrow('Called, and not expected:\n  - rollback');
  });

  test("a transaction's timeout ends a delay in it, and rolls back", async () => {
    const db = createMock();
    db.expectBegin();
    db.expectQuery('q').delay(Number.POSITIVE_INFINITY);
    db.expectRollback();
    await expect(transact(db, (tx) => exec(tx, 'q'), { timeout: 50 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    db.verify();
  });

  test('a handle has savepoints, and refuses work once finished', async () => {
    const db = createMock();
    db.expectBegin();
    db.expectSavepoint('a');
    db.expectRollbackTo();
    db.expectCommit();
    const tx = await begin(db);
    await expect(tx.savepoint('b')).rejects.toThrow(/the name differs/);
    await tx.rollbackTo(await tx.savepoint('a'));
    await tx.commit();
    await expect(exec(tx, 'q')).rejects.toMatchObject({ code: 'TRANSACTION_FINISHED' });
  });

  test('hand-written SQL meets the same expectations', async () => {
    const db = createMock();
    db.expectBegin();
    db.expectCommit();
    db.expectQuery('BEGIN');
    db.expectRollback();
    const client = await db.connect();
    await client.query('start transaction isolation level serializable');
    expect(await client.query('COMMIT;')).toMatchObject({ command: 'COMMIT' });
    await exec(client, 'BEGIN');
    await expect(client.query('ROLLBACK TO a')).rejects.toMatchObject({ code: 'UNEXPECTED_CALL' });
    expect(await exec(client, 'ROLLBACK')).toBe(0);
    client.release();
  });

  test('withRollback is one begin and one rollback', async () => {
    const db = createMock();
    db.expectBegin();
    db.expectQuery('q').returns(4);
    db.expectRollback();
    expect(await withRollback(db, (tx) => exec(tx, 'q'))).toBe(4);
    db.verify();
  });
});

describe('locks', () => {
  test('are granted, taken or failed as told, and keys are compared as the server would', async () => {
    const db = createMock();
    db.expectLock(7n);
    db.expectLock('job').returns(false).times(2);
    db.expectLock().throws({ code: '40P01' });
    await expect(lock(db, '7')).rejects.toThrow(/the key differs/);
    expect(await withLock(db, 7, () => 'ran')).toBe('ran');
    expect(await tryLock(db, 'job')).toBeUndefined();
    await expect(lock(db, 'job')).rejects.toThrow(/Only tryLock/);
    await expect(lock(db, 1)).rejects.toMatchObject({ code: '40P01' });
    expect(db.totalCount).toBe(0);
  });

  test('a release can be required', async () => {
    const db = createMock();
    db.expectLock('job');
    db.expectUnlock('job');
    const held = await tryLock(db, 'job');
    expect(db.verify).toThrow('- unlock');
    await held.release();
    db.verify();
  });

  test('a lock in a transaction needs no release', async () => {
    const db = createMock();
    db.expectBegin();
    db.expectLock('job');
    db.expectCommit();
    await transact(db, (tx) => lock(tx, 'job'));
    expect(db.totalCount).toBe(0);
    db.verify();
  });

  test('the wait for one can time out', async () => {
    const db = createMock();
    db.expectLock().delay(Number.POSITIVE_INFINITY);
    await expect(lock(db, 1, { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect(db.totalCount).toBe(0);
  });
});
