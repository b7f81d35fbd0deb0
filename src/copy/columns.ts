import type { SentField, WritePlan } from '../bulk/index.js';

/** For a column with no default, NULL says the same as leaving it out. */
const isFree = ({ column }: SentField): boolean =>
  column.defaultSql === undefined && !column.identity && column.canInsert;

/** The columns of one COPY into the table itself. It takes rows that leave the same defaults to the server as its first. */
export class CopyColumns {
  /** With none, COPY cannot express the row. */
  readonly fields: readonly SentField[];
  /** What stands between COPY and FROM. */
  readonly sql: string;
  /** The fields that must be given, or left out, as in the first row. */
  readonly #bound: readonly { readonly index: number; readonly given: boolean }[];

  constructor(plan: WritePlan, first: readonly unknown[]) {
    this.fields = plan.fields.filter((field) => first[field.index] !== undefined || isFree(field));
    this.sql = `${plan.tableSql} (${this.fields.map((field) => field.columnSql).join(', ')})`;
    this.#bound = plan.fields
      .filter((field) => !isFree(field))
      .map(({ index }) => ({ index, given: first[index] !== undefined }));
  }

  takes(cells: readonly unknown[]): boolean {
    for (const { index, given } of this.#bound) if ((cells[index] !== undefined) !== given) return false;
    return true;
  }
}
