import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import {
  begin,
  exec,
  isConnectionError,
  isUniqueViolation,
  selectValue,
  stream,
  type Transaction,
  transact,
} from 'pgstruct';
import { describe, expect, test } from 'vitest';
import {
  ABORTED,
  bareClient,
  failureOf,
  IDLE,
  Item,
  never,
  OPEN,
  pidOf,
  poolOfOne,
  put,
  raise,
  TIMEOUT,
  useLog,
} from '../support/harness.js';
import { queryOnly } from '../support/routes.js';

const { pool, url, stored, endBackend } = useLog();
const boom = new RangeError('boom');
const show = (db, setting) => selectValue(db, `SHOW ${setting}`);

const putAndThrow = (n) => async (tx) => {
  await put(tx, n);
  throw boom;
};

/** What holds for every kind of `db`. `finish` commits the caller's transaction, if there is one. */
function behavesAlike(open) {
  test('keeps the work of a callback that returns, and undoes that of one that throws', async () => {
    const { db, finish } = await open();
    expect(await transact(db, (tx) => put(tx, 1))).toBe(1);
    await expect(transact(db, putAndThrow(2))).rejects.toBe(boom);
    await expect(transact(db, (tx) => put(tx, 3).then(() => put(tx, 1)))).rejects.toMatchObject({ code: '23505' });
    await transact(db, (tx) => tx.query('INSERT INTO log VALUES ($1)', [4]));
    await finish();
    expect(await stored()).toEqual([1, 4]);
  });

  test('rejects when the callback has swallowed a failed statement', async () => {
    const { db, finish } = await open();
    const error = await failureOf(
      transact(db, async (tx) => {
        await put(tx, 1);
        await put(tx, 1).catch(() => {});
      }),
    );
    expect(error).toMatchObject({ code: 'TRANSACTION_ABORTED', cause: { code: '23505' } });
    await put(db, 2);
    await finish();
    expect(await stored()).toEqual([2]);
  });

  test("runs two at once in turn, and undoes only the thrower's work", async () => {
    const { db, finish } = await open();
    const steps = [];
    const work = (n) => async (tx) => {
      steps.push(`begin ${n}`);
      await put(tx, n);
      await put(tx, n + 10);
      steps.push(`end ${n}`);
      if (n === 1) throw boom;
    };
    const outcomes = await Promise.allSettled([
      transact(db, work(1)),
      transact(db, work(2)),
      setImmediate().then(() => put(db, 3)),
    ]);
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled']);
    expect(steps).toEqual(['begin 1', 'end 1', 'begin 2', 'end 2']);
    await finish();
    expect(await stored()).toEqual([2, 3, 12]);
  });

  test('nests to any depth', async () => {
    const { db, finish } = await open();
    await transact(db, async (first) => {
      await put(first, 1);
      await transact(first, async (second) => {
        await failureOf(transact(second, putAndThrow(2)));
        await transact(second, (third) => put(third, 3));
      });
      await failureOf(
        transact(first, (second) => transact(second, (third) => put(third, 4)).then(() => put(second, 1))),
      );
    });
    await finish();
    expect(await stored()).toEqual([1, 3]);
  });

  test('is read-only on request, for its own span alone', async () => {
    const { db, finish } = await open();
    await expect(transact(db, (tx) => put(tx, 1), { readOnly: true })).rejects.toMatchObject({ code: '25006' });
    expect(await transact(db, (tx) => show(tx, 'transaction_read_only'), { readOnly: true })).toBe('on');
    await put(db, 2);
    await finish();
    expect(await stored()).toEqual([2]);
  });
}

describe.each(Object.entries(IDLE))('on %s', (_name, open) => {
  behavesAlike(async () => ({ db: await open(url), finish() {} }));

  test('sets the isolation level and the other modes', async () => {
    const modes = (tx) =>
      Promise.all(['isolation', 'read_only', 'deferrable'].map((name) => show(tx, `transaction_${name}`)));
    const db = await open(url);
    const strict = { isolation: 'serializable', readOnly: true, deferrable: true };
    expect(await transact(db, modes, strict)).toEqual(['serializable', 'on', 'on']);
    expect(await transact(db, modes)).toEqual(['read committed', 'off', 'off']);
  });

  test('does not report a commit that SQL in the callback has forestalled', async () => {
    const outcome = transact(await open(url), (tx) => put(tx, 1).then(() => exec(tx, 'ROLLBACK')));
    await expect(outcome).rejects.toMatchObject({ code: 'TRANSACTION_FINISHED' });
  });
});

describe.each(Object.entries(OPEN))('in %s', (_name, open) => {
  behavesAlike(async () => {
    const { db, commit } = await open(url);
    return { db, finish: commit };
  });

  test('commits nothing by itself, and never retries', async () => {
    const { db, rollback } = await open(url);
    await transact(db, (tx) => put(tx, 1));
    let runs = 0;
    await expect(transact(db, (tx) => raise(tx, `4000${++runs}`))).rejects.toMatchObject({ code: '40001' });
    await rollback();
    expect(await stored()).toEqual([]);
  });

  test('refuses a stricter isolation level than the outer one', async () => {
    const { db } = await open(url);
    await expect(transact(db, never, { isolation: 'serializable' })).rejects.toThrow(/cannot be nested/);
    expect(await transact(db, (tx) => put(tx, 1), { isolation: 'read committed' })).toBe(1);
  });

  test('the outer handle, used in the callback, joins the nested transaction', async () => {
    const { db, commit } = await open(url);
    await failureOf(transact(db, () => putAndThrow(1)(db)));
    await transact(db, async () => {
      await put(db, 2);
      await failureOf(transact(db, () => putAndThrow(3)(db)));
    });
    await commit();
    expect(await stored()).toEqual([2]);
  });
});

test.each(['a pool', 'a client'])(
  'on %s, any tree of concurrent transactions keeps just the right rows',
  async (kind) => {
    const db = await IDLE[kind](url);
    const { tree } = fc.letrec((tie) => ({
      tree: fc.record({
        throws: fc.boolean(),
        usesOuterHandle: fc.boolean(),
        children: fc.array(fc.oneof({ maxDepth: 3 }, fc.constant('put'), tie('tree')), { maxLength: 3 }),
      }),
    }));
    const property = fc.asyncProperty(fc.array(tree, { maxLength: 3 }), async (children) => {
      let made = 0;
      /** Gives the rows that should outlive the node. */
      const run = async (outer, node) => {
        if (node === 'put') {
          const n = made++;
          return put(outer, n).then(() => [n]);
        }
        const work = async (tx) => {
          const kept = await Promise.all(node.children.map((child) => run(node.usesOuterHandle ? outer : tx, child)));
          if (node.throws) throw boom;
          return kept.flat();
        };
        return transact(outer, work).catch((error) => (error === boom ? [] : Promise.reject(error)));
      };
      await exec(db, 'DELETE FROM log');
      const kept = await run(db, { children });
      expect(await stored()).toEqual(kept.toSorted((a, b) => a - b));
    });
    await fc.assert(property, { numRuns: 25 });
  },
);

describe('on a shared client', () => {
  test('calls that the callback left behind never land in the next transaction', async () => {
    const client = await bareClient(url);
    let stragglers: Promise<unknown>;
    const first = transact(client, () => {
      stragglers = setImmediate().then(() => Promise.all([1, 2, 3].map((n) => put(client, n))));
      void exec(client, 'SELECT pg_sleep(0.05)');
    });
    await Promise.all([first, failureOf(transact(client, putAndThrow(9)))]);
    await stragglers;
    expect(await stored()).toEqual([1, 2, 3]);
  });

  test('an abort waits for the callback, whose later statements must not commit by themselves', async () => {
    const client = await bareClient(url);
    const controller = new AbortController();
    const work = async (tx) => {
      controller.abort();
      await expect(put(tx, 1)).rejects.toMatchObject(ABORTED);
      await setImmediate();
      await client.query('INSERT INTO log VALUES (2)');
    };
    await expect(transact(client, work, { signal: controller.signal })).rejects.toMatchObject(ABORTED);
    expect(client.getTransactionStatus()).toBe('I');
    expect(await stored()).toEqual([]);
  });

  test('a stream on the outer handle ends when the connection is lost', async () => {
    const client = await bareClient(url);
    const pid = await pidOf(client);
    const outcome = transact(client, async () => {
      const rows = stream(Item, client, 'SELECT generate_series(1, 9) AS n', [], { batchSize: 1 });
      for await (const _ of rows) await endBackend(pid);
    });
    expect(isConnectionError(await failureOf(outcome))).toBe(true);
  });

  test('sees a BEGIN that was queued by hand and not awaited', async () => {
    const client = await bareClient(url);
    void client.query('BEGIN');
    await transact(client, (tx) => put(tx, 1));
    await client.query('ROLLBACK');
    expect(await stored()).toEqual([]);
  });

  test('a failure that was rolled back is not blamed for a later one', async () => {
    const client = await bareClient(url);
    const outcome = transact(client, async (tx) => {
      await failureOf(transact(tx, (inner) => raise(inner, '23505')));
      await failureOf(client.query('SELECT 1 / 0'));
    });
    const error = await failureOf(outcome);
    expect([error.code, isUniqueViolation(error)]).toEqual(['TRANSACTION_ABORTED', false]);
  });
});

describe('on a pool', () => {
  const depths = { 'the callback': (work) => work, 'a nested callback': (work) => (tx) => transact(tx, work) };

  test.each(Object.entries(depths))('rejects when the backend is ended while %s sleeps', async (_name, wrap) => {
    const one = poolOfOne(url);
    const work = async (tx) => {
      await put(tx, 1);
      await endBackend(await pidOf(tx));
      await never();
    };
    await expect(transact(one, wrap(work))).rejects.toMatchObject({ code: '57P01' });
    await put(one, 2);
    expect(await stored()).toEqual([2]);
  });

  test.each(Object.entries(depths))(
    'an abort while %s sleeps rejects, and the connection is kept',
    async (_name, wrap) => {
      const one = poolOfOne(url);
      const pid = await pidOf(one);
      const controller = new AbortController();
      let handle: Transaction;
      const work = async (tx) => {
        handle = tx;
        await put(tx, 1);
        controller.abort();
        await never();
      };
      await expect(transact(one, wrap(work), { signal: controller.signal })).rejects.toMatchObject(ABORTED);
      await expect(put(handle, 2)).rejects.toMatchObject(ABORTED);
      expect(await pidOf(one)).toBe(pid);
      expect(await stored()).toEqual([]);
    },
  );

  test('a timeout covers the whole transaction', async () => {
    await expect(transact(pool, never, { timeout: 50 })).rejects.toMatchObject(TIMEOUT);
  });

  test.each(['BEGIN', 'ROLLBACK'])(
    'of one, a failed %s reports the first error and frees the place',
    async (failing) => {
      const one = poolOfOne(url).on('connect', (client) => {
        const query = client.query.bind(client);
        client.query = (config) => query(config.text === failing ? 'SELECT 1 / 0' : config);
      });
      const error = await failureOf(transact(one, putAndThrow(1)));
      expect(error).toMatchObject(failing === 'BEGIN' ? { code: '22012' } : boom);
      await put(one, 2);
      expect(await stored()).toEqual([2]);
    },
  );

  test('a constraint that fails at COMMIT is reported as it is', async () => {
    const outcome = transact(pool, (tx) =>
      exec(tx, 'CREATE TABLE late (n int UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO late VALUES (1), (1)'),
    );
    await expect(outcome).rejects.toMatchObject({ code: '23505' });
  });

  test('a connection that was given back inside a transaction is refused, not built upon', async () => {
    const one = poolOfOne(url);
    for (const call of [() => transact(one, (tx) => put(tx, 1)), () => begin(one), () => put(one, 1)]) {
      const careless = await one.connect();
      await careless.query('BEGIN');
      careless.release();
      await expect(call()).rejects.toMatchObject({ code: 'TRANSACTION_LEFT_OPEN' });
    }
    const hasty = await one.connect();
    await hasty.query('BEGIN');
    void hasty.query('ROLLBACK');
    hasty.release();
    await transact(one, (tx) => put(tx, 2));
    expect(await stored()).toEqual([2]);
  });

  test('a commit by hand stands, whatever happens to the signal afterwards', async () => {
    const controller = new AbortController();
    const work = async (tx) => {
      await put(tx, 1);
      await tx.commit();
      controller.abort();
      await setImmediate();
      return 'done';
    };
    expect(await transact(pool, work, { signal: controller.signal })).toBe('done');
    expect(await stored()).toEqual([1]);
  });

  test('a wrapper whose connect gives only a promise works too', async () => {
    const wrapper = { ...queryOnly(pool), totalCount: 0, connect: () => pool.connect() };
    await transact(wrapper, (tx) => put(tx, 1));
    expect(await stored()).toEqual([1]);
  });
});

test.each([
  [{ isolation: 'serializable; DROP TABLE log' }, /isolation must be one of/],
  [{ isolationLevel: 'serializable' }, /Did you mean "isolation"/],
  [{ readonly: true }, /Did you mean "readOnly"/],
  [{ retries: -1 }, /retries/],
  [{ retries: Infinity }, /retries/],
  [{ timeout: '5' }, /timeout/],
  [{ warnAfter: Number.NaN }, /warnAfter/],
  [{ signal: new AbortController() }, /AbortSignal/],
])('refuses the options %o', async (options, message) => {
  await expect(transact(pool, never, options)).rejects.toThrow(message);
});

test('refuses arguments in the wrong places', async () => {
  await expect(transact(never, pool)).rejects.toThrow(/Expected a database/);
  await expect(transact(pool, {}, never)).rejects.toThrow(/transact\(db, callback/);
});
