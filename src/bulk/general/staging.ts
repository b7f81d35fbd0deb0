import { Savepoint } from '../../connection/index.js';
import { WriteError } from '../../errors.js';
import { Shapes } from '../rows/shapes.js';
import { cellColumn, givenSql, ORDINAL, SHAPE, type Source } from '../rows/source.js';
import { type Batch, findDropped } from './batch.js';
import { deservesSecondTry, writeInOrder } from './in-order.js';
import { type Job, READ_COMMITTED, runSteps, snapshotTooOld } from './job.js';
import { locateError } from './locate-error.js';
import { retrying } from './retry.js';
import { RowCounter } from './row-counter.js';
import { mayMissRows } from './snapshot.js';
import { syncSteps } from './sql/missing.js';
import { stagingTable } from './sql/staging-table.js';
import type { Step } from './sql/step.js';
import { advisoryLockStep, rowLimit, stepsFor } from './sql/steps.js';

/** A part of up to this many rows gets statements for its own shapes, and not for those of all rows. */
const MAX_LISTED_SHAPES = 512;

/** With `onReject` each field has two columns here, and a table has at most 1,600. */
const MAX_REJECTING_FIELDS = 799;

/** At the commit it would be too late to retry a deferred check, or to find its row. */
const CHECK_DEFERRED: Step = { text: 'SET CONSTRAINTS ALL IMMEDIATE' };

/**
 * Writes the staged rows, and undoes that if it fails. It runs `checks` last. Without `persists`, it gives up at the
 * first failure, and does not try the rows in smaller parts.
 */
export type MergeAttempt = (checks: readonly Step[], persists: boolean) => Promise<RowCounter>;

/** A temporary table that gathers a write's rows, so that one statement can see them all. Its rows end with its job. */
export class Staging implements Batch {
  /** Bare, as the server names it in an error's context. */
  readonly name: string;
  /** Quoted and qualified. */
  readonly sql: string;
  /** The statement that makes it, with the columns `ORDINAL`, `SHAPE`, and then the plan's fields. With `onReject`, each is followed by its `textColumn`. */
  readonly createSql: string;
  /** The statement that lets a part of it be found. It is safe to repeat. */
  readonly indexSql: string;
  /** Every row that goes into the table must be noted here. */
  readonly shapes: Shapes;
  readonly from: number;
  to: number;
  readonly #job: Job;

  /** `from` is the index of the first row that it will get. */
  constructor(job: Job, from: number, shapes = new Shapes(job.plan)) {
    if (job.rejects && job.plan.fields.length > MAX_REJECTING_FIELDS) {
      const limit = `onReject takes at most ${MAX_REJECTING_FIELDS} fields, and ${job.plan.owner} has ${job.plan.fields.length}.`;
      throw new WriteError('TOO_LARGE', `${limit}\nWrite without it, or through a class or view that has fewer.`);
    }
    this.#job = job;
    this.from = from;
    this.to = from;
    this.shapes = shapes;
    const { name, createSql, closeSql } = stagingTable(job.plan, {
      texts: Boolean(job.rejects),
      ownsTransaction: job.unit.ownsTransaction,
    });
    this.name = name;
    this.sql = `pg_temp.${name}`;
    this.createSql = createSql;
    this.indexSql = `CREATE INDEX IF NOT EXISTS ${name}_index ON ${this.sql} (${ORDINAL})`;
    job.unit.closing.push(closeSql);
  }

  /** The statement that adds a chunk of parameters, which was the last to be encoded with this table's `shapes`. */
  insertStep(chunk: Source): Step {
    const given = this.#job.plan.fields.filter((field) => this.shapes.some(field));
    const columns = [ORDINAL, ...(this.shapes.uniform ? [] : [SHAPE]), ...given.map(cellColumn)];
    return { text: `INSERT INTO ${this.sql} (${columns.join(', ')}) ${chunk.sql}`, values: chunk.values };
  }

  /** Writes the table's rows, which end before the index `to`, and reports them to the job's counter. */
  async merge(to: number, run = (attempt: MergeAttempt) => attempt([], true)): Promise<void> {
    const job = this.#job;
    const { session, unit } = job;
    this.to = to;
    job.report(to, 'merging');
    const attempt: MergeAttempt = (checks, persists) =>
      retrying(session, { ownsTransaction: unit.ownsTransaction, fresh: false }, (takesLock) =>
        this.#attempt(takesLock, checks, persists),
      );
    try {
      job.counter.absorb(await run(attempt));
      const isBlind = job.plan.options.deleteMissing && job.settings.isolation !== READ_COMMITTED;
      if (isBlind && (await mayMissRows(session, job.plan))) throw snapshotTooOld(job.plan);
    } catch (error) {
      if (!job.tentative && !job.rejects) await locateError(session, job.plan, error, this, unit);
      throw error;
    }
  }

  /** The statement that takes the rejected rows out, if there are any. */
  removalSteps(): Step[] {
    return this.#job.rejects?.removalSteps(this.sql, this.to) ?? [];
  }

  /** The statements that run before the write. Rejected rows are still staged when a sync deletes the missing ones. */
  openingSteps(): Step[] {
    return [...syncSteps(this.#job.plan, this.whole()).before, ...this.removalSteps()];
  }

  async settle(job: Job): Promise<void> {
    job.counter.absorb(await runSteps(job, [...this.openingSteps(), { text: this.indexSql }]));
    await findDropped(job, this.whole());
  }

  async part({ session, plan }: Job, from: number, to: number): Promise<Source> {
    const where = `WHERE ${ORDINAL} >= ${from} AND ${ORDINAL} < ${to}`;
    const cells = plan.fields.map((field) => `, ${cellColumn(field)}`).join('');
    const shape = `coalesce(${SHAPE}, '${this.shapes.first}')`;
    const sql = `SELECT ${ORDINAL}, ${shape} AS ${SHAPE}${cells} FROM ${this.sql} ${where}`;
    const part = { ...this.whole(), sql, from, to, count: to - from, distinct: true };
    if (this.shapes.uniform || to - from > MAX_LISTED_SHAPES) return part;
    const shapes = new Shapes(plan);
    const { rows } = await session.query(`SELECT ${ORDINAL}, ${shape} FROM ${this.sql} ${where} ORDER BY 1`);
    for (const [rowIndex, text] of rows) shapes.addShape(text as string, Number(rowIndex));
    return { ...part, shapes, count: rows.length };
  }

  async texts({ session, plan }: Job, rowIndex: number): Promise<(string | null | undefined)[]> {
    const cells = plan.fields.map((field) => `${givenSql(this.shapes, field)}, s.${cellColumn(field)}`);
    const { rows } = await session.query(
      `SELECT ${cells.join(', ')} FROM ${this.sql} s WHERE ${ORDINAL} = ${rowIndex}`,
    );
    const row = rows[0] ?? [];
    return plan.fields.map(({ index }) => (row[2 * index] === 't' ? row[2 * index + 1] : undefined));
  }

  /** All of its rows. */
  whole(): Source {
    const { from, to, shapes, sql } = this;
    const count = to - from;
    return { sql: `SELECT * FROM ${sql}`, values: [], from, to, count, shapes, distinct: false, staging: sql };
  }

  /** The table outlives a rollback to a savepoint that was made after it. The job's own end releases that. */
  async #attempt(takesLock: boolean, more: readonly Step[], persists: boolean): Promise<RowCounter> {
    const { session, plan, unit } = this.#job;
    const job = { ...this.#job, counter: new RowCounter(plan) };
    const lock = takesLock ? [advisoryLockStep(plan.table)] : [];
    const checks = [...syncSteps(plan, this.whole()).after, ...(unit.ownsTransaction ? [CHECK_DEFERRED] : more)];
    if (!rowLimit(plan, this.whole())) {
      const savepoint = new Savepoint(session.connection);
      const isEmpty = this.to - this.from === (job.rejects?.count ?? 0);
      const writing = isEmpty ? [] : stepsFor(plan, this.whole(), 'propose', job.settings.pages);
      const steps = [...lock, ...this.openingSteps(), ...writing, ...checks];
      try {
        return await runSteps(job, steps, this.whole(), savepoint);
      } catch (error) {
        await savepoint.rollBack(session.signal);
        if (!persists || job.tentative || !deservesSecondTry(plan, error)) throw error;
      }
    }
    await session.atomically(async () => {
      await writeInOrder(job, this);
      await runSteps(job, checks);
    }, lock);
    return job.counter;
  }
}
