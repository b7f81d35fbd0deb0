import { codeOf, type Session, sqlState } from '../../connection/index.js';
import { AbortError } from '../../errors.js';
import type { SqlStatement } from '../../sql/index.js';
import { transact } from '../../transaction/index.js';
import { nameMigration } from '../comparison.js';
import { dirtyAdvice } from '../conflicts.js';
import { withSession } from '../connection.js';
import { invalidMigration, locate, MigrationError, type SqlLocation } from '../errors.js';
import type { HistoryTable } from '../history.js';
import type { Step } from '../plan.js';
import {
  type Batch,
  fillPlaceholders,
  hasPlaceholders,
  isBlankByDesign,
  madeBy,
  prepareScript,
  type Script,
  withSchemaPresent,
  wordsOfSql,
} from '../script/index.js';
import { type Body, isScript, type Line, type Loaded } from '../source.js';
import { toolTableIn } from '../tools/table-names.js';
import type { MigrationDb, MigrationStep } from '../types.js';
import { readBuiltInPlaceholders } from './built-in-placeholders.js';
import type { Runner } from './runner-lock.js';
import { customSettingsIn, readSessionState, restoreSessionState, type SessionState } from './session-state.js';

const NOT_IN_TRANSACTION = '25001';
const COMMIT_IN_ROUTINE = '2D000';
const UNDEFINED_TABLE = '42P01';

/** What the steps of one run share. */
export interface StepContext {
  readonly runner: Runner;
  readonly table: HistoryTable;
  readonly lines: readonly Line[];
  readonly signal: AbortSignal | undefined;
  readonly repair: boolean;
}

/** A step whose SQL has been split and found fit to run. */
export interface ReadyStep {
  readonly step: Step;
  readonly summary: MigrationStep;
  readonly body: Body | undefined;
  readonly runnable: Batch | undefined;
}

/** Throws if the step's SQL has to be refused. */
export function prepareStep(step: Step): ReadyStep {
  const { action, namespace } = step;
  const { version, name } = 'row' in step ? step.row : step.migration;
  const runsUp = action === 'up' || action === 'snapshot';
  const body = runsUp ? step.migration.up : action === 'down' ? step.body : undefined;
  const inFile = runsUp ? step.migration.inFiles : action === 'down' && step.inFile;
  const runnable = body && isScript(body) ? prepareScript(body) : undefined;
  if (action === 'snapshot' && runnable?.transaction === false) {
    throw invalidMigration(`${body?.label} is a snapshot, so all of it must be able to run in one transaction.`);
  }
  // A file that is not written yet, or a dump that failed, must not go down as applied.
  if (runsUp && runnable?.statements.length === 0) {
    const { label, content } = body as Script;
    if (action === 'snapshot') throw invalidMigration(`The snapshot ${label} has no SQL. Dump it anew, or delete it.`);
    // If it is the down part that makes something, the SQL is most likely in the wrong place.
    const { down } = step.migration;
    const misplaced = down && isScript(down) && madeBy(wordsOfSql(down.content)).length > 0;
    if (inFile && content === '' && (misplaced || !isBlankByDesign(body as Script))) {
      throw invalidMigration(`${label} has nothing to apply. Write its SQL, or a comment if it is meant to be empty.`);
    }
  }
  return {
    step,
    summary: {
      action: action === 'accept' ? 'mark' : action,
      namespace,
      version,
      name,
      file: inFile ? body?.label : undefined,
    },
    body,
    runnable,
  };
}

/** Carries out steps that change the history alone, all or none of them. */
export function amendHistory(steps: readonly Step[], { runner, table, signal }: StepContext): Promise<void> {
  return withSession(runner.db, signal, (session) =>
    session.atomically(async () => {
      for (const step of steps) {
        if (step.action === 'mark') await table.insert(session, step.namespace, step.migration, step.method);
        if (step.action === 'accept') await table.accept(session, step.row, step.migration);
        if (step.action === 'unmark') await table.remove(session, step.row);
      }
    }),
  );
}

/**
 * One run of a migration's body. The row is made dirty first and put right last. In a transaction nobody sees that;
 * outside one, it is what a failure or a killed process leaves behind.
 */
export class Execution {
  readonly #ready: ReadyStep;
  readonly #body: Body;
  readonly #context: StepContext;
  readonly #start = performance.now();
  #location: SqlLocation | undefined;
  #leftDirty = false;

  constructor(ready: ReadyStep, body: Body, context: StepContext) {
    this.#ready = ready;
    this.#body = body;
    this.#context = context;
  }

  /** Runs the step, and leaves the session as it found it. */
  async run(): Promise<void> {
    const { runner } = this.#context;
    const { step, runnable } = this.#ready;
    const hooks = step.action === 'up' ? `${step.migration.check} ${step.migration.repair}` : '';
    const text = isScript(this.#body) ? this.#body.content : String(this.#body.run);
    const before = await this.#use(runner.db, (session) =>
      readSessionState(session, customSettingsIn(`${text} ${hooks}`)),
    );
    runner.spoil();
    try {
      const done = (runnable ?? this.#body).transaction && (await this.#tryInTransaction(before));
      if (!done) await this.#runBare(before);
    } catch (error) {
      await this.#tidy(before);
      throw this.#explain(error);
    }
  }

  /** False if the server refused the transaction, and the statements are of a kind that needs none. */
  async #tryInTransaction(before: SessionState): Promise<boolean> {
    const { step, runnable } = this.#ready;
    try {
      await this.#runInTransaction(before);
      return true;
    } catch (error) {
      const mayGoOn = runnable?.mayRefuseTransaction && step.action !== 'snapshot';
      if (!mayGoOn || sqlState(error) !== NOT_IN_TRANSACTION) throw error;
      this.#location = undefined;
      return false;
    }
  }

  #runInTransaction(before: SessionState): Promise<void> {
    return this.#transact(async (db) => {
      await this.#send(db, this.#ready.runnable?.modes ?? []);
      if (this.#context.runner.canWatchClient) {
        // Or the statement of a killed runner would run to its end, for nothing, with all its locks held.
        await this.#use(db, (session) => session.script('SET LOCAL client_connection_check_interval = 1000'));
      }
      await this.#open(db);
      await this.#runBody(db);
      // Deferred triggers are part of the migration, and must see its settings.
      await this.#use(db, (session) => session.script('SET CONSTRAINTS ALL IMMEDIATE'));
      await this.#use(db, (session) => this.#record(session, before));
    });
  }

  async #runBare(before: SessionState): Promise<void> {
    const { db } = this.#context.runner;
    await this.#transact((transaction) => this.#open(transaction));
    this.#leftDirty = true;
    await this.#runBody(db);
    if ((await this.#use(db, (session) => session.status())) !== 'idle') {
      throw new Error('It began a transaction and did not end it.');
    }
    // The work is done, so an abort now must not leave it dirty.
    await withSession(db, undefined, (session) => this.#record(session, before));
  }

  async #open(db: MigrationDb): Promise<void> {
    const { step } = this.#ready;
    const { table } = this.#context;
    if (step.action === 'down') {
      await this.#use(db, async (session) => {
        await table.markDirty(session, step.row);
        // What they made may go with what is undone.
        await table.forgetRepeatables(session, step.namespace);
      });
    }
    if (step.action === 'up') {
      await this.#use(db, (session) => table.insert(session, step.namespace, step.migration, 'run'));
    }
    if (step.action === 'snapshot') {
      await this.#use(db, async (session) => {
        for (const migration of step.covers) await table.insert(session, step.namespace, migration, 'snapshot');
      });
    }
    if (step.action === 'up' || step.action === 'snapshot') await this.#check(db, step.migration);
  }

  async #check(db: MigrationDb, migration: Loaded): Promise<void> {
    let problems = await listProblems(db, migration);
    if (problems.length === 0) return;
    const { namespace, version } = this.#ready.summary;
    const repairing = migration.repair !== undefined && this.#context.repair;
    if (repairing) {
      const report = await migration.repair(db, problems);
      const repaired = isListOfStrings(report) ? report : problems;
      problems = await listProblems(db, migration);
      if (problems.length === 0) {
        return this.#use(db, (session) => this.#context.table.noteRepairs(session, { namespace, version }, repaired));
      }
    }
    const advice = repairing
      ? 'Its repair did not mend these, and was rolled back.'
      : `Put that right${migration.repair ? ', or let the migration do so with the option repair: true' : ''}.`;
    const shown = problems.slice(0, 20).map((problem) => `- ${problem}\n`);
    if (problems.length > shown.length) shown.push(`- and ${problems.length - shown.length} more\n`);
    throw new MigrationError(
      'MIGRATION_CHECK_FAILED',
      `Migration ${nameMigration(namespace, migration)} was not run, because its check found:\n${shown.join('')}${advice}`,
      { namespace, version, problems },
    );
  }

  async #runBody(db: MigrationDb): Promise<void> {
    if (isScript(this.#body)) await this.#send(db, this.#ready.runnable?.statements ?? []);
    else await this.#body.run(db);
  }

  /** One statement at a time, because most of the server's errors come with no position. */
  #send(db: MigrationDb, statements: readonly SqlStatement[]): Promise<void> {
    return this.#use(db, async (session) => {
      if (statements.length === 0) return;
      const [script, table] = [this.#body as Script, this.#context.table];
      const builtIn = hasPlaceholders(script) ? await readBuiltInPlaceholders(session, script, table) : undefined;
      for (const statement of statements) {
        let { text } = statement;
        try {
          if (builtIn) text = fillPlaceholders(script, text, builtIn);
          await session.script(withSchemaPresent(text, table.schema));
        } catch (error) {
          // The server's position is of no use in a statement whose text has changed.
          this.#location = locateFailure(script, statement, text === statement.text ? error : undefined);
          throw error;
        }
      }
    });
  }

  async #record(session: Session, before: SessionState): Promise<void> {
    const { step, summary } = this.#ready;
    const { table } = this.#context;
    // First, because the migration's role or search path may not reach the history.
    await restoreSessionState(session, before);
    if (step.action === 'down') await table.remove(session, step.row);
    if (step.action === 'up') await table.finish(session, summary, Math.round(performance.now() - this.#start));
  }

  async #tidy(before: SessionState): Promise<void> {
    const { namespace, version } = this.#ready.summary;
    const { db } = this.#context.runner;
    try {
      await withSession(db, undefined, async (session) => {
        if ((await session.status()) !== 'idle') await session.script('ROLLBACK');
        await restoreSessionState(session, before);
        // A function that ran COMMIT has committed the dirty row with it.
        const { rows } = await this.#context.table.read(session);
        this.#leftDirty = rows.some((row) => row.dirty && row.namespace === namespace && row.version === version);
      });
    } catch {
      await db.release({ destroy: true });
    }
  }

  #explain(cause: unknown): unknown {
    if (cause instanceof AbortError || (cause instanceof MigrationError && !this.#leftDirty)) return cause;
    const { namespace, version } = this.#ready.summary;
    const location = this.#location;
    const reason = String(Object(cause).message ?? cause);
    const name = `Migration ${nameMigration(namespace, this.#ready.summary)}`;
    let outcome = `${name} failed, and its transaction was rolled back.`;
    const line = this.#context.lines.find((each) => each.namespace === namespace) as Line;
    if (this.#leftDirty)
      outcome = `${name} stopped part-way, and is now dirty. ${dirtyAdvice(line, this.#ready.summary)}`;
    else if (codeOf(cause) === 'COMMIT_UNKNOWN') outcome = `${name} may be run again safely.`;
    else if (sqlState(cause) === NOT_IN_TRANSACTION || sqlState(cause) === COMMIT_IN_ROUTINE)
      outcome += ' To run it outside one, add the line "-- pgstruct: no-transaction".';
    if (sqlState(cause) === UNDEFINED_TABLE) outcome += toolTableAdvice(reason);
    const message = `${location ? '' : `${this.#body.label}: `}${reason}\n${outcome}`;
    return new MigrationError('MIGRATION_FAILED', message, { cause, namespace, version, location });
  }

  #transact(work: (db: MigrationDb) => Promise<void>): Promise<void> {
    const { runner, signal } = this.#context;
    return transact(runner.db, work, { signal, timeout: 0, retries: 0 });
  }

  #use<T>(db: MigrationDb, work: (session: Session) => Promise<T>): Promise<T> {
    this.#context.runner.assertHeld();
    return withSession(db, this.#context.signal, work);
  }
}

/** Other tools make their own table before the first migration, so their files may grant rights on it, or alter it. */
function toolTableAdvice(reason: string): string {
  const table = toolTableIn(reason);
  if (table === undefined) return '';
  const example =
    table === 'schema_migrations' ? ', as in CREATE TABLE schema_migrations (version varchar PRIMARY KEY)' : '';
  return (
    `\n${table} is another migration tool's table, which pgstruct does not create. Create it empty before you migrate` +
    `${example}. Or take the statement out of the file, and accept that edit with "pgstruct migrate resolve" where the file is applied.`
  );
}

async function listProblems(db: MigrationDb, { check }: Loaded): Promise<readonly string[]> {
  const problems: unknown = check ? await check(db) : [];
  if (isListOfStrings(problems)) return problems;
  throw new TypeError('Its check must return an array of strings, which is empty if all is well.');
}

function isListOfStrings(value: unknown): value is readonly string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

/** Where the server points, or else where the statement begins. The server counts characters, from 1. */
function locateFailure({ label, source }: Script, { text, offset }: SqlStatement, error: unknown): SqlLocation {
  const position = Number((error as { position?: unknown } | null)?.position ?? 1);
  return locate(label, source, offset + [...text].slice(0, position - 1).join('').length);
}
