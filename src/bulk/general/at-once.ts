// A short write by a plan that has lately been right: a guard that proves it current, and its steps behind that.
import { FINGERPRINT_PARTS, type FingerprintPart } from '../../catalog/index.js';
import { rollBack, type Session, type Statement, sqlState } from '../../connection/index.js';
import { PgStructError } from '../../errors.js';
import { Lru } from '../../lru.js';
import { isPreparable, Prepared } from '../../statement/index.js';
import { elementType } from '../../values/index.js';
import type { TextResult } from '../../wire/index.js';
import type { WriteRequest } from '../options.js';
import { guardSql, isMisfit, READ_COMMITTED, settingsIn, type TrustedPlan, trustedPlan } from '../plan/cache.js';
import { needsAdvisoryLock, type WritePlan } from '../plan/plan.js';
import { readableRowSql } from '../plan/readable.js';
import { encodeChunk } from '../rows/parameters.js';
import type { Rows } from '../rows/rows.js';
import { Shapes } from '../rows/shapes.js';
import type { Source } from '../rows/source.js';
import { isFixedByParsing } from '../sql-options.js';
import { refusalFor } from './refusals.js';
import { type AnyResult, RowCounter } from './row-counter.js';
import { raisedBy } from './sql/raise.js';
import type { Step } from './sql/step.js';
import { rowLimit, stepsFor } from './sql/steps.js';

/** The most that is sent as one source. With more, a few round trips cost little beside the rows. */
export const SHORT = { rows: 2000, bytes: 8 * 2 ** 20 };

const SAVEPOINT = 'pgstruct_write';
const NO_SUCH_STATEMENT = '26000';

/** The SQL of a short write. A step that has `values` takes those of the source. */
interface Statements {
  readonly guard: string;
  readonly steps: readonly Step[];
  /** By their text, those that are prepared. Most of what a short write costs the server is their planning. */
  readonly prepared?: ReadonlyMap<string, Prepared>;
}

/** A write that is ready to send. */
export interface Ready extends TrustedPlan, Statements {
  readonly source: Source;
  /** Whether something on this side can still undo the write, so that the commit takes a round trip of its own. */
  readonly holdsCommit: boolean;
}

const STATEMENTS_PER_PLAN = 16;
const NO_VALUES: readonly never[] = [];

/** For rows that are all alike, the SQL follows from the plan and the source's own. */
const remembered = new WeakMap<WritePlan, Lru<string, Statements>>();

function remember(plan: WritePlan, key: string, make: () => Statements): Statements {
  if (!remembered.has(plan)) remembered.set(plan, new Lru(STATEMENTS_PER_PLAN));
  return (remembered.get(plan) as Lru<string, Statements>).ensure(key, make);
}

/** Until the next ANALYZE, the server keeps a plan that reads a small table whole for each key, however the table grows. */
const LOOK_UP_SECONDS = 1;

function withPrepared({ connection }: Session, { key }: WritePlan, statements: Statements): Statements {
  const prepared = new Map([[statements.guard, new Prepared(connection)]]);
  for (const { text } of statements.steps)
    if (isPreparable(text)) prepared.set(text, new Prepared(connection, key && LOOK_UP_SECONDS));
  return { ...statements, prepared };
}

/** Whether it is a write of one row that can only fail on this side by that row being unreadable. */
function canVouch({ operation }: WriteRequest, { table }: WritePlan): boolean {
  if (operation !== 'update' && operation !== 'upsert') return operation === 'insert';
  // A write that gives no row is an error, and what a trigger did meanwhile must then be undone.
  if (table.kind === 'view' || table.hasRules || table.remote || table.hasTriggers) return false;
  return operation === 'update' || !table.rowSecurity;
}

/** Gives `undefined` where the write must look at the table first. */
export function prepareAtOnce(session: Session, request: WriteRequest, rows: Rows): Ready | undefined {
  if (!session.speaksProtocol || rows.length > SHORT.rows || request.options.deleteMissing) return undefined;
  const { operation, mapping, options } = request;
  try {
    const trusted = trustedPlan(session, request);
    const isLatest = trusted?.isolation === READ_COMMITTED;
    if (trusted === undefined || (needsAdvisoryLock(trusted.plan) && !isLatest)) return undefined;
    const { plan, isolation } = trusted;
    const shapes = new Shapes(plan);
    const source = encodeChunk(plan, rows, { from: 0, to: rows.length, maxBytes: SHORT.bytes, binary: true, shapes });
    if (source.to < rows.length || rowLimit(plan, source)) return undefined;

    const readable = canVouch(request, plan) && isLatest ? readableRowSql(plan, mapping) : undefined;
    // A COPY call of any length can be aborted until it commits.
    const isAbortable = operation === 'copyInsert' || operation === 'copyUpsert';
    const holdsCommit = !readable && (!isLatest || isAbortable || Boolean(plan.returning ?? options.onProgress));
    const make = (): Statements => ({
      guard: guardSql(request, trusted, partsFor(plan, shapes), holdsCommit),
      steps: stepsFor(readable ? { ...plan, readable } : plan, { ...source, values: NO_VALUES }, 'propose'),
    });
    // The values of fragments are a part of the text.
    const prepares = session.prepare && request.fragments === undefined;
    const key = `${prepares} ${isolation} ${holdsCommit} ${source.repeats} ${shapes.first} ${source.sql}`;
    const makeToKeep = () => (prepares && !isFixedByParsing(options) ? withPrepared(session, plan, make()) : make());
    const statements = shapes.uniform ? remember(plan, key, makeToKeep) : make();
    return { ...trusted, ...statements, source, holdsCommit };
  } catch (error) {
    // The rows may fit the table as it is now.
    if (error instanceof PgStructError) return undefined;
    throw error;
  }
}

/** What the statements depend on. Each part costs the planning of a query. */
function partsFor({ fields, key, options, table, returning }: WritePlan, shapes: Shapes): readonly FingerprintPart[] {
  const given = fields
    .filter((field) => shapes.every(field) && !field.column.generatedSql)
    .map((field) => field.column);
  const isKeyGiven = !key?.predicateSql && (key?.columns.every(({ column }) => given.includes(column)) ?? true);
  const namesUserType = given.some(({ type }) => elementType(type).schema !== 'pg_catalog');
  const printsMore = options.set || options.updateWhere || options.advanceSequences || key?.expressions.length;
  if (!shapes.uniform || !isKeyGiven || printsMore || namesUserType || table.kind === 'view') return FINGERPRINT_PARTS;
  // Only a trigger can make a plain INSERT need other statements.
  if (key === undefined && returning === undefined) return ['context', 'columns', 'triggers', 'functions', 'children'];
  return FINGERPRINT_PARTS.filter((part) => part !== 'printed' && (key !== undefined || part !== 'indexes'));
}

/** Runs statements all or nothing, with the commit or the savepoint's release in the same round trip. */
async function sendWhole(session: Session, statements: readonly Statement[]): Promise<readonly TextResult[]> {
  const status = await session.status();
  if (status === 'idle') return session.batch(statements);
  if (status === 'failed' || session.signal || !session.canPipeline(statements))
    return session.atomically(async ({ opened }) => opened, statements);
  try {
    return (
      await session.batch([{ text: `SAVEPOINT ${SAVEPOINT}` }, ...statements, { text: `RELEASE ${SAVEPOINT}` }])
    ).slice(1);
  } catch (error) {
    await rollBack(session.connection, session.signal, SAVEPOINT);
    throw error;
  }
}

/** Makes a write's result from its tally. */
export type Finish = (counter: RowCounter, floatDigits: string | undefined) => AnyResult;

/** Sends the write, all or nothing. Gives `undefined`, with nothing stored, if it must look at the table after all. */
export async function writeAtOnce(session: Session, ready: Ready, finish: Finish) {
  const { plan, source, guard, proof, prepared, holdsCommit } = ready;
  const steps = proof.length > 0 ? [...proof, ...ready.steps] : ready.steps;
  const statements = [{ text: guard, values: undefined }, ...steps].map(({ text, values }) => ({
    text,
    values: values && source.values,
    prepareIn: prepared?.get(text)?.prepareIn,
  }));
  const conclude = ([look, ...results]: readonly TextResult[]): AnyResult => {
    const settings = holdsCommit ? settingsIn(session, plan.table, look as TextResult) : undefined;
    return finish(new RowCounter(plan).add(steps, results), settings?.floatDigits);
  };
  try {
    if (holdsCommit) return await session.atomically(async ({ opened }) => conclude(opened), statements);
    return conclude(await sendWhole(session, statements));
  } catch (error) {
    for (const statement of prepared?.values() ?? []) statement.forget();
    const reason = raisedBy(error)?.reason;
    const isGone = prepared !== undefined && sqlState(error) === NO_SUCH_STATEMENT;
    if (reason === 'stale' || reason === 'unreadable' || isGone || isMisfit(error)) return undefined;
    throw refusalFor(plan, error);
  }
}
