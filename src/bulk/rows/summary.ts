// A first look at a short input, which tells `chooseRoute` whether one plain statement can write it.
import type { SentField, WritePlan } from '../plan/plan.js';
import { type Rows, SHORT } from './rows.js';

export interface Summary {
  /** The cells of each row, in the order of the plan's fields. */
  readonly rows: readonly (readonly unknown[])[];
  /** The fields that the rows give. Absent if they do not all give the same, hold an unread field, or are very large. */
  readonly given: readonly SentField[] | undefined;
  /** A character for each field, `1` if it is given. */
  readonly shape: string;
  /** False if a key is NULL, is too long for its column, or is spelled like that of another row. */
  readonly hasPlainKeys: boolean;
}

/** Reads the rows' cells. It throws for a row that does not fit the plan. */
export function summarize(plan: WritePlan, input: Rows): Summary {
  const { fields } = plan;
  const rows: unknown[][] = [];
  let isAlike = true;
  let bytes = 0;
  for (let rowIndex = 0; rowIndex < input.length && isAlike; rowIndex++) {
    const cells = new Array<unknown>(fields.length);
    if (input.read(plan, rowIndex, cells)?.length) isAlike = false;
    const first = rows[0] ?? cells;
    for (let at = 0; at < cells.length; at++) {
      const cell = cells[at];
      if ((cell === undefined) !== (first[at] === undefined)) isAlike = false;
      if (typeof cell === 'string' || cell instanceof Uint8Array) bytes += cell.length;
    }
    rows.push(cells);
  }
  if (!isAlike || bytes > SHORT.bytes) return { rows, given: undefined, shape: '', hasPlainKeys: false };
  let shape = '';
  for (const cell of rows[0] ?? []) shape += cell === undefined ? '0' : '1';
  return {
    rows,
    given: fields.filter(({ index }) => shape[index] === '1'),
    shape,
    hasPlainKeys: hasPlainKeys(plan, rows),
  };
}

function hasPlainKeys({ action, key, fields }: WritePlan, rows: Summary['rows']): boolean {
  if (action === 'insert' || key === undefined) return true;
  const spellings = rows.map(() => '');
  for (const { index, column, encoder } of fields) {
    if (rows[0]?.[index] === undefined || !key.columns.some((each) => each.column === column)) continue;
    const maxLength = column.collation && column.base.typmod >= 0 ? column.base.typmod - 4 : Number.POSITIVE_INFINITY;
    for (const [rowIndex, { [index]: cell }] of rows.entries()) {
      const text = cell === null ? undefined : encoder.text(cell);
      if (text === undefined || text.length > maxLength) return false;
      spellings[rowIndex] += `${text}\0`;
    }
  }
  return rows.length === 1 || new Set(spellings).size === rows.length;
}
