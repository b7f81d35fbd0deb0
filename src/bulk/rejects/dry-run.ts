// Writes staged rows in input order through a probe function, which gives those that fail. The caller rolls that back.
import type { Constraint } from '../../catalog/index.js';
import { quoteLiteral } from '../../sql/index.js';
import type { Job } from '../general/job.js';
import { duplicatesSql, proposedSql } from '../general/sql/key.js';
import type { Step } from '../general/sql/step.js';
import { mindsDuplicates, type WritePlan } from '../plan/plan.js';
import { MAX_GROUPS } from '../rows/shapes.js';
import { ORDINAL, type Source } from '../rows/source.js';
import { Faults, WINDOW } from './faults.js';
import { type Guides, writerSql } from './sql/probes.js';
import { rowIndexesOf, type Staged } from './staged.js';

export function setConstraints(constraints: readonly Constraint[], mode: 'IMMEDIATE' | 'DEFERRED'): Step[] {
  const names = constraints.filter(({ deferrable }) => deferrable).map(({ sql }) => sql);
  if (names.length === 0) return [];
  const text = `SET CONSTRAINTS ${names.join(', ')} ${mode}`;
  if (mode === 'IMMEDIATE') return [{ text }];
  // A name stands for all constraints of the schema that have it, and another table's may not be deferrable.
  const block = `BEGIN ${text}; EXCEPTION WHEN wrong_object_type THEN SET CONSTRAINTS ALL DEFERRED; END`;
  return [{ text: `DO ${quoteLiteral(block)}` }];
}

/** A row may refer to a later one, which a dry run in input order has not written yet. */
function childrenSql(plan: WritePlan, { sql, shapes }: Source, constraints: readonly Constraint[]): string | undefined {
  if (plan.action !== 'insert' && plan.action !== 'upsert') return undefined;
  const valuesOf = (names: readonly string[]) =>
    names
      .flatMap((name) => plan.table.columns.filter((column) => column.name === name))
      .map((column) => proposedSql(plan, shapes, column));
  const selects = constraints
    .filter(({ referencesItself }) => referencesItself)
    .map(({ name, columns, referenced }) => {
      const names = referenced.map((_, at) => `"#parent${at}"`);
      const parents = `SELECT ${names}, CASE WHEN count(*) = 1 THEN min(at) END AS sole
        FROM (SELECT ${ORDINAL}, ${valuesOf(referenced)} FROM (${sql}) s) p (at, ${names}) GROUP BY ${names}`;
      return `SELECT ${ORDINAL}, ${quoteLiteral(name)}::text AS parent, sole, false AS waits, false AS orphaned
        FROM (${sql}) s JOIN (${parents}) p ON (${valuesOf(columns)}) = (${names})`;
    });
  return selects.join(' UNION ALL ') || undefined;
}

/** How a dry run differs from the plain one, which calls the writer and rejects every row that it gives. */
interface Variant {
  readonly guides: Guides;
  /** The function to call in place of the writer, which is `DryRun.writer`. */
  readonly through?: string;
  /** A condition on the JSON `fault`, without which its row is not rejected. */
  readonly rejecting?: string;
}

export class DryRun {
  readonly job: Job;
  readonly staging: Staged;
  readonly faults: Faults;
  /** The name of the function of `writerSql`. */
  readonly writer: string;
  readonly guides: Guides;
  readonly #variant: Variant;

  /** Makes the guides for the rows that are staged now. */
  static async of(job: Job, staging: Staged, constraints: readonly Constraint[]): Promise<DryRun> {
    const { session, plan } = job;
    const make = async (suffix: string, select: string | undefined): Promise<string | undefined> => {
      const table = `${staging.sql}_${suffix}`;
      if (!select || (await session.query(`CREATE TEMPORARY TABLE ${table} AS ${select}`)).rowCount === 0)
        return undefined;
      await session.query(`CREATE INDEX ON ${table} (${ORDINAL})`);
      return table;
    };
    const whole = staging.whole();
    const duplicates = plan.key && mindsDuplicates(plan) ? duplicatesSql(plan, plan.key, whole) : undefined;
    const guides = {
      duplicates: await make('duplicates', duplicates && `SELECT *, false AS tried FROM (${duplicates}) r`),
      children: await make('children', childrenSql(plan, whole, constraints)),
    };
    if (guides.children) await session.query(`CREATE INDEX ON ${guides.children} (sole)`);
    return new DryRun(job, staging, { guides });
  }

  private constructor(job: Job, staging: Staged, variant: Variant) {
    this.job = job;
    this.staging = staging;
    this.faults = new Faults(job, staging);
    this.writer = `${staging.sql}_write`;
    this.guides = variant.guides;
    this.#variant = variant;
  }

  /** A dry run of the same rows, with these differences. */
  with(variant: Partial<Variant>): DryRun {
    return new DryRun(this.job, this.staging, { ...this.#variant, ...variant });
  }

  async writeAll(): Promise<void> {
    const { job, staging } = this;
    const isAlike = staging.shapes.fitOneStatement;
    if (isAlike) await this.#define(staging.whole());
    for (let from = 0, size = isAlike ? WINDOW : MAX_GROUPS; from < staging.to; from += size) {
      const to = Math.min(from + size, staging.to);
      if (!isAlike) {
        const part = await staging.part(job, from, to);
        if (part.count === 0) continue;
        await this.#define(part);
      }
      await this.#call(`${from}, ${to}`);
    }
  }

  /** As `writeAll`, for rows that are far apart and likely to fail. Their shapes must `fitOneStatement`. */
  async writeSingly(): Promise<void> {
    const { job, staging } = this;
    await this.#define(staging.whole());
    for await (const rowIndexes of rowIndexesOf(job.session, staging, WINDOW)) await this.#writeEach(rowIndexes);
  }

  /**
   * After `writeAll`, writes the rows that were left to wait for their parents. If some are still waiting then, and it
   * `givesUp`, their parents count as never stored.
   */
  async writeWaiting(givesUp = (): boolean => false): Promise<void> {
    const { session } = this.job;
    const { children } = this.guides;
    if (children === undefined) return;
    for (let last = Number.POSITIVE_INFINITY; ; ) {
      const { rows } = await session.query(`UPDATE ${children} SET waits = false WHERE waits RETURNING ${ORDINAL}`);
      // Parents come later, so these go last to first.
      const waiting = [...new Set(rows.map(([rowIndex]) => Number(rowIndex)))].sort((a, b) => b - a);
      if (waiting.length < last) await this.#writeEach(waiting);
      else {
        if (!givesUp()) return;
        await session.query(`DELETE FROM ${children}`);
        return this.#writeEach(waiting);
      }
      last = waiting.length;
    }
  }

  async #writeEach(rowIndexes: readonly number[]): Promise<void> {
    const { job, staging } = this;
    const isAlike = staging.shapes.fitOneStatement;
    for (let at = 0, size = isAlike ? WINDOW : 1; at < rowIndexes.length; at += size) {
      const some = rowIndexes.slice(at, at + size);
      if (!isAlike) await this.#define(await staging.part(job, some[0] as number, (some[0] as number) + 1));
      await this.#call('i, i + 1', `FROM unnest('{${some}}'::int8[]) i`);
    }
  }

  async #define(source: Source): Promise<void> {
    await this.job.session.query(writerSql(this.writer, this.job.plan, source, this.guides));
    await this.faults.report(`${this.writer}(0, 0)`);
  }

  #call(range: string, from = ''): Promise<void> {
    const { through = this.writer, rejecting = 'true' } = this.#variant;
    // With a condition that is false from the start, the server would not call the function at all.
    return this.faults.report(
      `(SELECT ${through}(${range}) ${from}) faults (fault) WHERE fault IS NULL OR ${rejecting}`,
    );
  }
}
