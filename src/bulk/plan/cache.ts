// Keeps tables and their plans per connection, and proves them current before each write.

import {
  FINGERPRINT_PARTS,
  type FingerprintPart,
  findTable,
  missingTableMessage,
  pagesSql,
  type TableInfo,
  tableLabel,
  unchangedSql,
} from '../../catalog/index.js';
import { type Atomic, checkSetting, type Session, type Statement, sqlState } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import { Lru } from '../../lru.js';
import { quoteLiteral, quoteTable } from '../../sql/index.js';
import { baseType } from '../../values/index.js';
import type { TextResult } from '../../wire/index.js';
import { raiseSql } from '../general/sql/raise.js';
import type { WriteRequest } from '../options.js';
import { recallValues, typeQuestion, withValues } from './fragment-values.js';
import { makePlan, needsAdvisoryLock, planOptions, type WritePlan } from './plan.js';

const TABLES_PER_CONNECTION = 200;
const PLANS_PER_CLASS = 20;

/** The level at which each statement sees all that was committed before it, the catalog too. */
export const READ_COMMITTED = 'read committed';

/** What a look at the session and the table has shown. */
export interface Settings {
  readonly isolation: string;
  readonly floatDigits: string;
  /** The table's size, if it was asked for. */
  readonly pages?: number | undefined;
}

interface Entry {
  readonly table: TableInfo;
  /** By mapping; for writes by table name, by the table. */
  readonly plans: WeakMap<object, Lru<string, WritePlan>>;
  /** The isolation level of the last write. */
  isolation?: string;
  /** False after a change, as of the search path, until one more look has shown that changes are not the rule. */
  trusted: boolean;
}

/** A name that is not found, a privilege that is missing, or something that the table does not support. */
export const isMisfit = (error: unknown): boolean => /^(42|3F|0A)/.test(sqlState(error) ?? '');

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
  if (!plans.has(owner)) plans.set(owner, new Lru(PLANS_PER_CLASS));
  const { action, encoderFor, operation } = request;
  const key = `${action} ${Boolean(encoderFor)} ${operation === 'update'} ${JSON.stringify(planOptions(request))}`;
  return (plans.get(owner) as Lru<string, WritePlan>).ensure(key, () => makePlan(request, table));
}

/** Keeps ALTER TABLE out until the transaction ends. Unlike LOCK TABLE, it takes any relation and needs no privilege. */
const holdSql = (table: TableInfo): string => `WITH held AS (SELECT FROM ${quoteTable(table)})`;
const settingSql = (name: string): string => `current_setting('${name}')`;
const SETTINGS = ['transaction_isolation', 'extra_float_digits', 'array_nulls', 'client_encoding'];

/** Gives `first`, `pages`, the settings, and the table's columns as statements see them. */
function lookSql(table: TableInfo, first: string, pages = 'NULL'): string {
  return `${holdSql(table)} SELECT ${first}, ${pages}, ${SETTINGS.map(settingSql).join(', ')}, pg_backend_pid(), (NULL::${quoteTable(table)}).*`;
}

/** The error for a table that is no longer as the rows or the transaction's snapshot need it. */
export function tableChanged(table: TableInfo): WriteError {
  return new WriteError(
    'TABLE_CHANGED',
    `"${tableLabel(table)}" was altered after this transaction began.\nRun the transaction again.`,
  );
}

/** Reads the answer to `lookSql` for a table that the catalog shows unchanged. */
export function settingsIn(session: Session, table: TableInfo, { rows, columns }: TextResult): Settings {
  const [, pages, isolation, floatDigits, arrayNulls, encoding, backend] = rows[0] as string[];
  checkSetting('array_nulls', arrayNulls);
  if (session.connection.js) session.connection.encoding ??= encoding;
  session.connection.noteBackend(backend);
  // Under REPEATABLE READ the catalog can be older than the table that statements act on.
  const actual = columns.slice(3 + SETTINGS.length);
  const same = table.columns.every(({ name, type, base }, i) => {
    const column = actual[i];
    return column?.name === name && column.typeOid === baseType(type).oid && column.typmod === base.typmod;
  });
  if (!same || actual.length !== table.columns.length) throw tableChanged(table);
  return { isolation, floatDigits, pages: pages ? Number(pages) : undefined } as Settings;
}

const confirmSql = (request: WriteRequest, table: TableInfo): string =>
  lookSql(
    table,
    unchangedSql(request.table, table, FINGERPRINT_PARTS),
    request.action === 'insert' ? undefined : pagesSql(table),
  );
const isCurrent = (look: TextResult | undefined): look is TextResult => look?.rows[0]?.[0] === 't';

async function readEntry(session: Session, request: WriteRequest, trusted: boolean): Promise<[Entry, TextResult]> {
  // The first look may wait for an ALTER to commit. From then on the table is held, and the next reading stands.
  for (let readings = 1; ; readings++) {
    const table = await findTable(session, request.table);
    if (table === undefined) throw new WriteError('UNKNOWN_TABLE', await missingTableMessage(session, request.table));
    const look = await session.query(confirmSql(request, table));
    if (isCurrent(look)) return [{ table, plans: new WeakMap(), trusted }, look];
    if (readings === 5) throw tableChanged(table);
  }
}

/** Work that has a plan for the table as it is and will stay. */
export type PlannedWork<T> = (plan: WritePlan, unit: Atomic, settings: Settings) => Promise<T>;

const AT_READ_COMMITTED = { text: 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED' };
const START_AGAIN = Symbol('start again');

/** Runs `work` all or nothing, and at most once. */
export async function withPlan<T>(session: Session, request: WriteRequest, work: PlannedWork<T>): Promise<T> {
  const cache = cacheOf(session);
  const name = quoteTable(request.table);
  for (let lowered = false; ; ) {
    // Taken out, so that it is gone if the look fails.
    const cached = cache.take(name);
    const question = cached && session.speaksProtocol ? typeQuestion(request, cached.table) : [];
    const opening = [
      ...(lowered ? [AT_READ_COMMITTED] : []),
      ...(cached ? [{ text: confirmSql(request, cached.table) }] : []),
      ...question,
    ];
    let opened = false;
    try {
      return await session.atomically(async (unit) => {
        opened = true;
        const first = unit.opened.at(-1 - question.length);
        const [entry, look] = cached && isCurrent(first) ? [cached, first] : await readEntry(session, request, !cached);
        const settings = settingsIn(session, entry.table, look);
        if (entry === cached) entry.trusted = entry.isolation === settings.isolation;
        entry.isolation = lowered ? 'repeatable read' : settings.isolation;
        cache.set(name, entry);
        const answer = entry === cached && question.length > 0 ? unit.opened : undefined;
        const plan = planIn(
          entry,
          request.fragments ? await withValues(session, request, entry.table, answer) : request,
        );
        // A turn is of no use to a transaction that cannot see what the turn before it wrote.
        if (unit.ownsTransaction && needsAdvisoryLock(plan) && settings.isolation === 'repeatable read')
          throw START_AGAIN;
        return work(plan, unit, settings);
      }, opening);
    } catch (error) {
      if (error === START_AGAIN) lowered = true;
      // The table that was known under the name is gone, or out of this role's reach.
      else if (!(cached && !opened && isMisfit(error))) {
        // A role can lose a privilege through a group, which leaves no mark on the table.
        if (isMisfit(error)) cache.take(name);
        throw error;
      }
    }
  }
}

/** A plan that has lately been right, unchecked. Send `guardSql` ahead of any write by it. */
export interface TrustedPlan {
  readonly plan: WritePlan;
  readonly isolation: string;
  /** To send behind the guard. They raise `stale` unless the values of fragments have the types that it took. */
  readonly proof: readonly Statement[];
}

export function trustedPlan(session: Session, request: WriteRequest): TrustedPlan | undefined {
  const entry = cacheOf(session).get(quoteTable(request.table));
  const recalled = entry?.trusted && recallValues(request, entry.table);
  if (!recalled) return undefined;
  return { plan: planIn(entry, recalled.request), isolation: entry.isolation as string, proof: recalled.proof };
}

/**
 * A statement that holds the table, and raises `stale` unless `parts` of it and the settings are as the plan needs
 * them. With `look`, its answer is one for `settingsIn`.
 */
export function guardSql(
  request: WriteRequest,
  { plan: { table }, isolation }: TrustedPlan,
  parts: readonly FingerprintPart[],
  look: boolean,
): string {
  const settings = `${settingSql('transaction_isolation')} = ${quoteLiteral(isolation)} AND ${settingSql('array_nulls')} = 'on'`;
  const guard = `CASE WHEN ${unchangedSql(request.table, table, parts)} AND ${settings} THEN 0 ELSE ${raiseSql('stale')} END`;
  return look ? lookSql(table, guard) : `${holdSql(table)} SELECT ${guard}`;
}
