// Keeps tables and their plans per connection, and proves them current before each write.

import {
  findTable,
  missingTableMessage,
  STAMP_PARTS,
  type StampPart,
  type TableInfo,
  tableLabel,
  unchangedSql,
} from '../catalog/index.js';
import { checkSetting, type Session, sqlState } from '../connection/index.js';
import { WriteError } from '../errors.js';
import { Lru } from '../lru.js';
import { quoteTable } from '../sql/index.js';
import { baseType, elementType } from '../values/index.js';
import type { TextResult } from '../wire/index.js';
import { makePlan, type WritePlan } from './plan.js';
import type { WriteRequest } from './request.js';
import type { Shapes } from './shapes.js';

const TABLES_PER_CONNECTION = 200;
const PLANS_PER_CLASS = 20;
const READ_COMMITTED = `current_setting('transaction_isolation') = 'read committed'`;

/** The guard fails by casting this to a number, so that the server quotes it in whatever language it speaks. */
const STALE = 'pgstruct: the table has changed, and the write is planned anew';

interface Entry {
  readonly table: TableInfo;
  /** By mapping; for writes by table name, by the table. */
  readonly plans: WeakMap<object, Lru<string, WritePlan>>;
  /** Whether the last check found it current, on a snapshot that shows the latest catalog. */
  steady: boolean;
}

/** A name that is not found, a privilege that is missing, or something that the table does not support. */
const MISFIT = /^(42|3F|0A)/;

const caches = new WeakMap<object, Lru<string, Entry>>();

function cacheOf({ connection }: Session): Lru<string, Entry> {
  let cache = caches.get(connection);
  if (cache === undefined) {
    cache = new Lru(TABLES_PER_CONNECTION);
    caches.set(connection, cache);
  }
  return cache;
}

function planIn({ table, plans }: Entry, request: WriteRequest): WritePlan {
  const owner = request.mapping ?? table;
  const ofOwner = plans.get(owner) ?? new Lru(PLANS_PER_CLASS);
  plans.set(owner, ofOwner);
  const { onProgress: _onProgress, signal: _signal, timeout: _timeout, ...options } = request.options;
  const key = JSON.stringify([request.action, options]);
  const plan = ofOwner.get(key) ?? makePlan(request, table);
  ofOwner.set(key, plan);
  return plan;
}

/** A stamp covers neither the attributes of a composite type nor the partitions, which an index proves to be local. */
function isStampEnough(table: TableInfo): boolean {
  if (table.columns.some(({ type }) => elementType(type).kind === 'composite')) return false;
  return table.kind === 'partitioned table' ? table.uniqueIndexes.length > 0 : !table.hasChildren;
}

/** Keeps ALTER TABLE out until the transaction ends. Unlike LOCK TABLE, it takes any relation and needs no privilege. */
const holdSql = (table: TableInfo): string => `WITH held AS (SELECT FROM ${quoteTable(table)})`;

/** Holds the table, and tells whether the entry still describes it. */
async function confirm(session: Session, request: WriteRequest, entry: Entry): Promise<boolean> {
  const { table } = entry;
  const { rows, columns } = await session.query(
    `${holdSql(table)} SELECT ${unchangedSql(request.table, table.stamp, STAMP_PARTS)}, ${READ_COMMITTED}, current_setting('array_nulls'), (NULL::${quoteTable(table)}).*`,
  );
  const [current, latest, arrayNulls] = rows[0] ?? [];
  checkSetting('array_nulls', arrayNulls);
  entry.steady = current === 't' && latest === 't';
  if (current === 't') checkSnapshot(table, columns.slice(3));
  return current === 't';
}

/** Under REPEATABLE READ the catalog can be older than the table that statements act on. */
function checkSnapshot(table: TableInfo, actual: TextResult['columns']): void {
  const same = table.columns.every(({ name, type, base }, i) => {
    const column = actual[i];
    return column?.name === name && column.typeOid === baseType(type).oid && column.typmod === base.typmod;
  });
  if (same && actual.length === table.columns.length) return;
  throw tableChanged(table);
}

function tableChanged(table: TableInfo): WriteError {
  return new WriteError(
    'TABLE_CHANGED',
    `"${tableLabel(table)}" was altered after this transaction began.\nRun the transaction again.`,
  );
}

async function currentEntry(session: Session, request: WriteRequest): Promise<Entry> {
  const cache = cacheOf(session);
  const name = quoteTable(request.table);
  // Taken out, so that it is gone if the check fails.
  const cached = cache.take(name);
  if (cached && (await confirm(session, request, cached).catch(rethrowAsVanished))) {
    cache.set(name, cached);
    return cached;
  }
  // The first check may wait for an ALTER to commit. From then on the table is held, and the next reading stands.
  for (let readings = 1; ; readings++) {
    const table = await findTable(session, request.table);
    if (table === undefined) throw new WriteError('UNKNOWN_TABLE', await missingTableMessage(session, request.table));
    const entry: Entry = { table, plans: new WeakMap(), steady: false };
    if (await confirm(session, request, entry)) {
      // One look does not show that the table, the role and the search path stay the same from call to call.
      entry.steady = false;
      if (isStampEnough(table)) cache.set(name, entry);
      return entry;
    }
    if (readings === 5) throw tableChanged(table);
  }
}

/** The table that was known under a name is gone, or is out of this role's reach. */
class Vanished extends Error {}

function rethrowAsVanished(error: unknown): never {
  throw MISFIT.test(sqlState(error) ?? '') ? new Vanished() : error;
}

/** Runs `work` all or nothing, with a plan for the table as it is and will stay. `work` runs at most once. */
export async function withPlan<T>(
  session: Session,
  request: WriteRequest,
  work: (plan: WritePlan, owned: boolean) => Promise<T>,
): Promise<T> {
  try {
    return await session.atomically(async (owned) =>
      work(planIn(await currentEntry(session, request), request), owned),
    );
  } catch (error) {
    if (error instanceof Vanished) return withPlan(session, request, work);
    // A role can lose a privilege through a group, which leaves no mark on the table.
    if (MISFIT.test(sqlState(error) ?? '')) cacheOf(session).take(quoteTable(request.table));
    throw error;
  }
}

/** The plan that has lately been right for this request, unchecked. Send `guardSql` ahead of any write by it. */
export function steadyPlan(session: Session, request: WriteRequest): WritePlan | undefined {
  const entry = cacheOf(session).get(quoteTable(request.table));
  return entry?.steady ? planIn(entry, request) : undefined;
}

/** Whether the statement for rows of these shapes can hold a default, a generated value or the name of a user's type. */
function quotesCatalog({ fields, key }: WritePlan, shapes: Shapes): boolean {
  if (!shapes.uniform || key?.predicateSql) return true;
  const given = fields.filter((field) => shapes.every(field)).map((field) => field.column);
  const keyIsGiven = key?.columns.every(({ column }) => given.includes(column)) ?? true;
  return !keyIsGiven || given.some(({ type }) => elementType(type).schema !== 'pg_catalog');
}

/** A statement that holds the table, and fails in a way that `isStale` knows unless the plan is current. */
export function guardSql(request: WriteRequest, plan: WritePlan, shapes: Shapes): string {
  // Each part costs the planning of a query, and one INSERT without a key is the same whatever else the table has.
  const parts: StampPart[] = ['context', 'columns'];
  if (plan.key) parts.push('table', 'indexes', 'triggers');
  if (quotesCatalog(plan, shapes)) parts.push('printed');
  const current = `${unchangedSql(request.table, plan.table.stamp, parts)} AND ${READ_COMMITTED} AND current_setting('array_nulls') = 'on'`;
  return `${holdSql(plan.table)} SELECT (CASE WHEN ${current} THEN '0' ELSE '${STALE}' END)::int`;
}

/** Whether a guarded write failed for its plan being out of date, or may have. */
export function isStale(error: unknown): boolean {
  const state = sqlState(error) ?? '';
  return state === '22P02' ? (error as Error).message.includes(STALE) : MISFIT.test(state);
}
