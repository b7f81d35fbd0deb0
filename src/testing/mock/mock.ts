import type { PoolConfig } from 'pg';
import { invalidArgument } from '../../errors.js';
import { checkOptions } from '../../options.js';
import { createPool, type ManagedPool } from '../../pool/index.js';
import { splitStatements } from '../../sql/index.js';
import type { LockKey } from '../../transaction/index.js';
import { controlOf } from '../transaction-control.js';
import { MockClient, type Respond } from './client.js';
import { ExpectedAction, ExpectedLock, type Received, type Verdict } from './expected.js';
import { ExpectedQuery } from './expected-query.js';
import { ExpectedWrite } from './expected-write.js';
import { Script } from './script.js';
import type { MockOptions, MockPool } from './types.js';

const RULES = { ordered: { accepts: (value: unknown) => typeof value === 'boolean', expected: 'true or false' } };
const POOL_CALLS = new Set(['ping', 'reset', 'end']);

/** What a call does. Hand-written BEGIN, COMMIT and ROLLBACK count as what they say. */
function actionOf(call: Received): string {
  if (call.kind === 'other') return call.name;
  if (call.kind === 'tryLock') return 'lock';
  if (call.kind !== 'query') return call.kind;
  const [first, second] = splitStatements(call.text);
  return (first && !second && controlOf(first.text)?.kind) || 'query';
}

/** Judges a call by what it does and, if one is given, by its savepoint's name or its lock's key. */
function judgeAction(action: string, subject?: LockKey): (call: Received) => Verdict {
  const same = (key: LockKey): boolean =>
    (typeof key === 'string') === (typeof subject === 'string') && String(key) === String(subject);
  return (call) => {
    if (actionOf(call) !== action) return false;
    if (subject === undefined) return true;
    if ('key' in call) return same(call.key) || 'the key differs';
    return ('name' in call && call.name === subject) || 'the name differs';
  };
}

/** A real pool of mock clients. It never waits, keeps no client and sets no timer. */
function poolOf(respond: Respond): ManagedPool {
  class Client extends MockClient {
    constructor() {
      super(respond);
    }
  }
  return createPool({
    Client: Client as unknown as PoolConfig['Client'],
    // Naming a database keeps DATABASE_URL, and the pool settings in it, out of the mock.
    database: 'mock',
    max: Number.MAX_SAFE_INTEGER,
    maxUses: 1,
    maxLifetimeSeconds: 0,
    connectionTimeoutMillis: 0,
  });
}

/** Makes a `db` for unit tests with no server. It holds nothing that needs closing. */
export function createMock(options?: MockOptions): MockPool {
  const { ordered = true } = checkOptions('createMock', options, RULES, invalidArgument);
  const script = new Script(ordered);
  let watchesUnlocks = false;

  const respond: Respond = async (call, signal) => {
    if (call.kind === 'unlock' && !watchesUnlocks) return undefined;
    if (call.kind === 'other' && !POOL_CALLS.has(call.name)) {
      throw script.refuse(call, 'Only a real server can answer it. Use createTestDatabase.');
    }
    return script.claim(call).respond(call, signal);
  };
  const expectAction = (action: string, subject?: LockKey) =>
    script.add(new ExpectedAction(action, judgeAction(action, subject)));

  const pool = poolOf(respond);
  const endPool = pool.end.bind(pool) as () => Promise<void>;
  const methods: Omit<MockPool, keyof ManagedPool> = {
    expectQuery: (sql, params) => script.add(new ExpectedQuery(sql, params)),
    expectWrite: (target, expected) => script.add(new ExpectedWrite(target, expected)),
    expectBegin: () => expectAction('begin'),
    expectCommit: () => expectAction('commit'),
    expectRollback: () => expectAction('rollback'),
    expectSavepoint: (name) => expectAction('savepoint', name),
    expectRollbackTo: (name) => expectAction('rollbackTo', name),
    expectLock: (key) => script.add(new ExpectedLock('lock', judgeAction('lock', key))),
    expectUnlock(key) {
      watchesUnlocks = true;
      return expectAction('unlock', key);
    },
    expectPing: () => expectAction('ping'),
    expectReset: () => expectAction('reset'),
    expectEnd: () => expectAction('end'),
    verify: () => script.verify(),
  };
  return Object.assign(pool, methods, {
    async reset(): Promise<void> {
      await respond({ kind: 'other', name: 'reset' }, undefined);
    },
    end(callback?: (error?: unknown) => void): Promise<void> | undefined {
      const ending = respond({ kind: 'other', name: 'end' }, undefined).then(() => endPool());
      if (callback === undefined) return ending;
      ending.then(() => callback(), callback);
      return undefined;
    },
  });
}
