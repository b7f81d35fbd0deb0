import { randomBytes } from 'node:crypto';
import type { Session } from '../connection/index.js';
import type { WritePlan } from './plan.js';
import { Shapes } from './shapes.js';
import { cellColumn, ORDINAL, SHAPE, type Source } from './source.js';

/**
 * A temporary table that gathers a write's rows, so that one statement can see them all. Make it inside a transaction
 * and `drop` it there; a rollback removes it too.
 */
export class Staging {
  /** Quoted and qualified. */
  readonly sql: string;
  /** Bare, as the server names it in an error's context. */
  readonly name = `pgstruct_staging_${randomBytes(6).toString('hex')}`;
  readonly shapes: Shapes;
  readonly #session: Session;
  readonly #plan: WritePlan;

  private constructor(session: Session, plan: WritePlan, shapes: Shapes) {
    this.#session = session;
    this.#plan = plan;
    this.shapes = shapes;
    this.sql = `pg_temp.${this.name}`;
  }

  /** Its columns are `ORDINAL`, `SHAPE`, and then the plan's fields. `shapes` must learn of every row that it gets. */
  static async create(session: Session, plan: WritePlan, shapes = new Shapes(plan)): Promise<Staging> {
    const staging = new Staging(session, plan, shapes);
    // No domains: their NOT NULL would refuse a cell that is only undefined.
    const cells = plan.fields.map((field) => `, ${cellColumn(field)} ${field.column.base.sql}`);
    await session.script(`CREATE TABLE ${staging.sql} (${ORDINAL} int8, ${SHAPE} text${cells.join('')})`);
    return staging;
  }

  /** The statement that adds a chunk of parameters, which was encoded with this table's `shapes`. */
  insertSql(chunk: Source): string {
    const given = this.#plan.fields.filter((field) => this.shapes.some(field));
    const columns = [ORDINAL, ...(this.shapes.uniform ? [] : [SHAPE]), ...given.map(cellColumn)];
    return `INSERT INTO ${this.sql} (${columns.join(', ')}) ${chunk.sql}`;
  }

  /** The table as a source of `count` rows, from index 0 on. */
  source(count: number): Source {
    return { sql: `SELECT * FROM ${this.sql}`, values: [], first: 0, count, shapes: this.shapes, staged: true };
  }

  async drop(): Promise<void> {
    await this.#session.query(`DROP TABLE ${this.sql}`);
  }
}
