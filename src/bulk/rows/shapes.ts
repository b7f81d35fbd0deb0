import type { Unread } from '../plan/cell-reader.js';
import type { SentField, WritePlan } from '../plan/plan.js';

/** The characters of a shape that count. `0` is `undefined`, `1` a value, and `2` an initial value that was never read. */
export type Marks = '1' | '2' | '12';

/** The cells that an insert stores. */
export const GIVEN: Marks = '12';
/** The cells that an update sets. */
export const SET: Marks = '1';
export const UNREAD: Marks = '2';

const BITS: Record<Marks, number> = { '1': 2, '2': 4, '12': 6 };
const ZERO = '0'.charCodeAt(0);

/** A statement has at most this many INSERTs and as many UPDATEs. Rows that need more go this many at a time. */
export const MAX_GROUPS = 64;

/** Rows that one INSERT or one UPDATE takes. */
export interface ShapeGroup {
  /** The shape of one of the rows. */
  readonly shape: string;
  /** The rows from `from` up to `to`. Without it, all rows that are alike in what the groups differ in. */
  readonly run?: { readonly from: number; readonly to: number };
}

/** Whether the field's default applies only if its column is left out of the statement. */
export function hasHiddenDefault(field: SentField): boolean {
  return field.inserted && !field.column.canCallDefault;
}

/** Sorts shapes into kinds, and keeps one of each. */
class Kinds {
  readonly shapes = new Map<string, string>();
  readonly runs: { shape: string; from: number }[] = [];
  readonly #kindOf: (shape: string) => string;
  #last: string | undefined;

  constructor(kindOf: (shape: string) => string) {
    this.#kindOf = kindOf;
  }

  add(shape: string, rowIndex: number): void {
    const kind = this.#kindOf(shape);
    if (kind === this.#last) return;
    this.#last = kind;
    if (this.shapes.size <= MAX_GROUPS) this.shapes.set(kind, shape);
    if (this.runs.length <= MAX_GROUPS) this.runs.push({ shape, from: rowIndex });
  }
}

/**
 * Learns which cells the rows seen so far give. A row's shape has a character for each field. Only rows that differ
 * from the first carry theirs to the server.
 */
export class Shapes {
  /** The first row's shape. */
  first = '';
  /** Whether all rows have that shape. */
  uniform = true;
  #last: string | undefined;
  /** For each field, a bit for each character that it has had. */
  readonly #seen: number[];
  readonly #plan: WritePlan;
  readonly #inserts: Kinds;
  readonly #updates: Kinds;

  constructor(plan: WritePlan) {
    const hidden = plan.fields.filter(hasHiddenDefault);
    this.#plan = plan;
    this.#seen = plan.fields.map(() => 0);
    this.#inserts = new Kinds((shape) => hidden.map(({ index }) => +(shape[index] !== '0')).join(''));
    this.#updates = new Kinds((shape) => plan.watched.map((group) => +setsAny(shape, group)).join(''));
  }

  /** Takes note of a row. Gives its shape, or `null` if that is the first row's. Safe to repeat for one row. */
  add(cells: readonly unknown[], unread: Unread, rowIndex: number): string | null {
    const { length } = this.#seen;
    let shape = this.#last;
    for (let i = 0; shape !== undefined && i < length; i++) {
      if (shape.charCodeAt(i) - ZERO !== (cells[i] === undefined ? 0 : unread?.includes(i) ? 2 : 1)) shape = undefined;
    }
    if (shape === undefined) {
      shape = '';
      for (let i = 0; i < length; i++) shape += cells[i] === undefined ? '0' : unread?.includes(i) ? '2' : '1';
      this.addShape(shape, rowIndex);
    }
    return this.uniform || shape === this.first ? null : shape;
  }

  addShape(shape: string, rowIndex: number): void {
    if (this.#last === undefined) this.first = shape;
    else if (shape !== this.first) this.uniform = false;
    this.#last = shape;
    for (let i = 0; i < shape.length; i++) (this.#seen[i] as number) |= 1 << (shape.charCodeAt(i) - ZERO);
    this.#inserts.add(shape, rowIndex);
    this.#updates.add(shape, rowIndex);
  }

  /** Whether any row has one of `marks` for the field. */
  some(field: SentField, marks = GIVEN): boolean {
    return ((this.#seen[field.index] as number) & BITS[marks]) !== 0;
  }

  /** Whether every row has. */
  every(field: SentField, marks = GIVEN): boolean {
    return ((this.#seen[field.index] as number) & ~BITS[marks]) === 0;
  }

  /** Whether some rows have and others have not. */
  varies(field: SentField, marks = GIVEN): boolean {
    return this.some(field, marks) && !this.every(field, marks);
  }

  /** The columns for which some row draws a default that may differ from row to row. */
  drawnColumns(): number {
    const { table, fields } = this.#plan;
    const given = fields.filter((field) => field.inserted && this.every(field)).map(({ column }) => column);
    return table.columns.filter((column) => column.volatileDefault && !given.includes(column)).length;
  }

  /** The rows split by the hidden defaults that they leave out. As a rule that is one group. */
  insertGroups(): ShapeGroup[] {
    const { runs, shapes } = this.#inserts;
    if (runs.length < 2) return [{ shape: this.first }];
    const { table, options } = this.#plan;
    const orderShows = table.hasTriggers || table.kind === 'view' || options.onConflict || this.drawnColumns() > 1;
    // In several statements, a row could not refer to a later one.
    if (runs.length > MAX_GROUPS && (!orderShows || table.referencesItself)) {
      return [...shapes.values()].map((shape) => ({ shape }));
    }
    return runs.map(({ shape, from }, i) => ({
      shape,
      run: { from, to: runs[i + 1]?.from ?? Number.MAX_SAFE_INTEGER },
    }));
  }

  /** The rows split by the `UPDATE OF` triggers that they fire. As a rule that is one group. */
  updateGroups(): ShapeGroup[] {
    return [...this.#updates.shapes.values()].map((shape) => ({ shape }));
  }

  /** Whether one statement can take all these rows. */
  get fitOneStatement(): boolean {
    return this.uniform || Math.max(this.insertGroups().length, this.#updates.shapes.size) <= MAX_GROUPS;
  }
}

/** Whether a row of this shape sets any of the fields. */
export function setsAny(shape: string, fields: readonly SentField[]): boolean {
  return fields.some(({ index, setSql }) => setSql !== undefined || shape[index] === '1');
}
