// The statements of the direct route. As far as the meaning of a write allows, each is what one would write by hand.
import type { TableColumn } from '../../catalog/index.js';
import { quoteIdentifier } from '../../sql/index.js';
import { comparableSql, conflictTargetSql, defaultSql, differSql, storedSql } from '../plan/column-sql.js';
import { excludedColumns } from '../plan/columns-read.js';
import type { Key } from '../plan/key.js';
import { needsOverride, type SentField, userSqlOf, type WritePlan } from '../plan/plan.js';
import { canUseOnConflict, showsOutcome } from '../plan/upsert.js';

/** What a statement depends on beside its plan. */
export interface Shape {
  /** The table's name as the caller gave it, quoted. */
  readonly table: string;
  /** The fields that each row gives. */
  readonly given: readonly SentField[];
  /** For each of those, the SQL of its parameter. For several rows, that is an array of the column's type or of text. */
  readonly parameters: readonly string[];
  readonly isOneRow: boolean;
  /** Whether to return `*`, so that a column which has just been added is returned too. */
  readonly returnsAll: boolean;
  /** Whether the statement may fail for the row that ON CONFLICT proposes, since the general route can take over. */
  readonly canFallBack: boolean;
}

export interface DirectSql {
  readonly text: string;
  /** Whether each returned row ends in the column `OUTCOME`. Otherwise every row that is counted met the same fate. */
  readonly hasOutcome?: boolean;
  /** Whether it is the INSERT of an upsert whose key comes from a sequence. It gives no row if that key is taken. */
  readonly drawsKey?: boolean;
}

/** The column that says what became of a row: `inserted`, `updated` or `skipped`. */
export const OUTCOME = 'pgstruct_outcome';

/** Brackets the caller's SQL, which may end in a comment. */
const bracketed = (sql: string): string => (sql.includes('--') ? `(${sql}\n)` : `(${sql})`);

class Builder {
  readonly #plan: WritePlan;
  readonly #shape: Shape;
  readonly #key: Key;
  /** Whether the table is called `stored`, as the caller's SQL expects. */
  readonly #hasAlias: boolean;
  readonly #target: string;
  /** The fields that an update sets. */
  readonly #updated: readonly SentField[];

  constructor(plan: WritePlan, shape: Shape) {
    this.#plan = plan;
    this.#shape = shape;
    this.#key = plan.key as Key;
    this.#hasAlias = userSqlOf(plan) !== '';
    this.#target = this.#hasAlias ? `${shape.table} AS stored` : shape.table;
    this.#updated = plan.fields.filter((field) => field.updated && (field.setSql || shape.given.includes(field)));
  }

  insert(): DirectSql {
    const { options } = this.#plan;
    const target = options.key || options.index ? ` ${conflictTargetSql(this.#plan, this.#key)}` : '';
    const conflict = options.onConflict ? ` ON CONFLICT${target} DO NOTHING` : '';
    return { text: `${this.#insert()}${conflict}${this.#returning()}` };
  }

  delete(): DirectSql {
    return { text: `DELETE FROM ${this.#target} WHERE ${this.#match()}${this.#returning()}` };
  }

  update(): DirectSql {
    const { options, returnsUnchanged } = this.#plan;
    const mayBeLeft = options.skipUnchanged || this.#updated.length === 0;
    if (!mayBeLeft || !returnsUnchanged) return { text: this.#update(this.#condition(), this.#returning()) };
    const where = options.updateWhere ? ` AND ${bracketed(options.updateWhere as string)}` : '';
    return this.#combine(this.#findAndUpdate(where, this.#differs()));
  }

  upsert(): DirectSql {
    const plan = this.#plan;
    const { given, canFallBack } = this.#shape;
    const conflict = ` ON CONFLICT ${conflictTargetSql(plan, this.#key)}`;
    if (this.#key.columns.some(({ column }) => this.#parameter(column) === undefined))
      return { text: `${this.#insert()}${conflict} DO NOTHING${this.#returning()}`, drawsKey: true };

    if (canFallBack && this.#updated.length > 0 && showsOutcome(plan) && canUseOnConflict(plan, given)) {
      const assignments = this.#assignments(({ columnSql }) => `excluded.${columnSql}`);
      const outcome = `CASE ${this.#stored('xmax')} WHEN '0' THEN 'inserted' ELSE 'updated' END`;
      return {
        text: `${this.#insert()}${conflict} DO UPDATE SET ${assignments}${this.#returning(outcome)}`,
        hasOutcome: true,
      };
    }

    const condition = this.#condition();
    const parts =
      condition === undefined && this.#updated.length > 0
        ? { pgstruct_updated: this.#update(undefined, this.#returning(`'updated'`)) }
        : this.#findAndUpdate('', condition);
    // A value for an identity column may find a row, but must not be inserted.
    if (given.some((field) => needsOverride(field, plan.options))) return this.#combine(parts);
    // If another transaction inserts the key first, no row comes back, and the general route takes over.
    const insert = this.#insert(`NOT EXISTS (SELECT 1 FROM ${Object.keys(parts)[0]})`);
    return this.#combine({
      ...parts,
      pgstruct_inserted: `${insert}${conflict} DO NOTHING${this.#returning(`'inserted'`)}`,
    });
  }

  /** Joins statements in a WITH, and gives the row of the one that has the last word. */
  #combine(parts: Record<string, string>): DirectSql {
    const names = Object.keys(parts);
    const filter = (name: string) => (name === 'pgstruct_found' ? ` WHERE ${OUTCOME} = 'skipped'` : '');
    const selects = names.map((name) => `SELECT * FROM ${name}${filter(name)}`);
    const text = `WITH ${names.map((name) => `${name} AS (${parts[name]})`).join(',\n')}\n${selects.join(' UNION ALL ')}`;
    return { text, hasOutcome: true };
  }

  /**
   * For a row that is returned even if it is left as it is. The row is locked before `changes` is tested, so that the
   * test and the update see the same version of it.
   */
  #findAndUpdate(where: string, changes: string | undefined): Record<string, string> {
    const { action, table } = this.#plan;
    const find = (outcome: string, lock: string) =>
      `SELECT ${this.#returned(outcome)} FROM ${this.#target}${this.#excluded(',')} WHERE ${this.#match()}${where}${lock}`;
    const of = this.#hasAlias ? ' OF stored' : '';
    if (this.#updated.length === 0) {
      // The lock waits for a transaction that is deleting the row. A policy may allow reading it, but not locking it.
      const locks = action === 'upsert' && this.#plan.returning && table.canLock && !table.rowSecurity;
      return { pgstruct_found: find(`'skipped'`, locks ? ` FOR KEY SHARE${of}` : '') };
    }
    return {
      pgstruct_found: find(`CASE WHEN ${changes} THEN 'updated' ELSE 'skipped' END`, ` FOR NO KEY UPDATE${of}`),
      pgstruct_updated: this.#update(
        `(SELECT ${OUTCOME} FROM pgstruct_found) = 'updated'`,
        this.#returning(`'updated'`),
      ),
    };
  }

  #insert(where?: string): string {
    const { given, isOneRow } = this.#shape;
    const fields = given.filter(({ inserted }) => inserted);
    if (fields.length === 0 && where === undefined) return `INSERT INTO ${this.#target} DEFAULT VALUES`;
    const values = fields.map(({ column }) => (isOneRow ? this.#parameter(column) : this.#unnest(column))).join(', ');
    const rows = isOneRow && !where ? `VALUES (${values})` : `SELECT ${values}${where ? ` WHERE ${where}` : ''}`;
    const overriding = this.#plan.options.overrideIdentity ? ' OVERRIDING SYSTEM VALUE' : '';
    return `INSERT INTO ${this.#target} (${fields.map(({ columnSql }) => columnSql).join(', ')})${overriding} ${rows}`;
  }

  #update(condition: string | undefined, returning: string): string {
    const assignments = this.#assignments(({ column }) => this.#parameter(column) as string);
    const where = condition ? `${this.#match()} AND ${condition}` : this.#match();
    return `UPDATE ${this.#target} SET ${assignments}${this.#excluded(' FROM')} WHERE ${where}${returning}`;
  }

  #assignments(newValue: (field: SentField) => string): string {
    return this.#updated.map((field) => `${field.columnSql} = ${this.#setValue(field) ?? newValue(field)}`).join(', ');
  }

  #setValue({ setSql, column }: SentField): string | undefined {
    return setSql && storedSql(setSql.includes('--') ? `${setSql}\n` : setSql, column);
  }

  /** Whether the stored row has the key. */
  #match(): string {
    const conditions = this.#key.columns.map(({ column, collate }) => {
      const parameter = this.#parameter(column) as string;
      // A string that is too long for its column does not come here, so it needs no cast.
      const value = column.collation ? parameter : this.#asStored(parameter, column);
      const equals = column.equalsSql === 'OPERATOR(pg_catalog.=)' ? '=' : column.equalsSql;
      return `${comparableSql(this.#stored(column.name), column)} ${equals} ${value}${collate}`;
    });
    return conditions.join(' AND ');
  }

  /** Whether the row is to be updated, by `updateWhere` and `skipUnchanged`. */
  #condition(): string | undefined {
    const { updateWhere } = this.#plan.options;
    const [allowed, differs] = [updateWhere && bracketed(updateWhere as string), this.#differs()];
    // `updateWhere` goes first, because it may be what keeps the SQL of `set` from failing.
    return allowed && differs ? `CASE WHEN ${allowed} THEN ${differs} END` : allowed || differs;
  }

  #differs(): string | undefined {
    if (!this.#plan.options.skipUnchanged || this.#updated.length === 0) return undefined;
    const next = (field: SentField) =>
      this.#setValue(field) ?? this.#asStored(this.#parameter(field.column) as string, field.column);
    return differSql(this.#updated, ({ column }) => this.#stored(column.name), next);
  }

  /** The input row as the relation `excluded`, after `lead`, if the caller's SQL may read it. */
  #excluded(lead: string): string {
    const plan = this.#plan;
    const named = excludedColumns(plan.table, userSqlOf(plan));
    const values = plan.excluded.map((column) => {
      const parameter = this.#parameter(column);
      const omitted =
        column.volatileDefault && !named.includes(column) ? `NULL::${column.base.sql}` : defaultSql(column);
      const collate = column.collation && !column.collation.endsWith('"default"') ? ` COLLATE ${column.collation}` : '';
      return `${parameter ? this.#asStored(parameter, column) : omitted}${collate} AS ${quoteIdentifier(column.name)}`;
    });
    return /\bexcluded\b/i.test(userSqlOf(plan)) || values.length > 0
      ? `${lead} (SELECT ${values.join(', ')}) excluded`
      : '';
  }

  /** An array of text needs a cast to the column's type. The assignment then applies any length or scale. */
  #unnest(column: TableColumn): string {
    const [array, { bareSql }] = [this.#parameter(column), column.base];
    return `unnest(${array})${bareSql !== 'text' && array?.endsWith('::text[]') ? `::${bareSql}` : ''}`;
  }

  #asStored(parameter: string, column: TableColumn): string {
    return column.base.typmod < 0 ? parameter : storedSql(parameter, column);
  }

  #parameter(column: TableColumn): string | undefined {
    return this.#shape.parameters[this.#shape.given.findIndex((field) => field.column === column)];
  }

  #stored(name: string): string {
    return `${this.#hasAlias ? 'stored.' : ''}${quoteIdentifier(name)}`;
  }

  #returned(outcome?: string): string {
    const all = [this.#hasAlias ? 'stored.*' : '*'];
    const columns = this.#shape.returnsAll
      ? all
      : (this.#plan.returning ?? []).map(({ column }) => this.#stored(column.name));
    return [...columns, ...(outcome ? [`${outcome} AS ${OUTCOME}`] : [])].join(', ');
  }

  #returning(outcome?: string): string {
    return this.#plan.returning || outcome ? ` RETURNING ${this.#returned(outcome)}` : '';
  }
}

/** The one statement that writes rows of this shape. `chooseRoute` must have chosen the direct route for them. */
export function directSql(plan: WritePlan, shape: Shape): DirectSql {
  return new Builder(plan, shape)[plan.action]();
}
