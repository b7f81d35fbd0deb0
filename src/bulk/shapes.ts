import type { SentField, WritePlan } from './plan.js';

const GIVEN = '1'.charCodeAt(0);

/** More runs than this are not worth a statement each. */
const MAX_RUNS = 100;

/** Rows that one INSERT takes, because they leave out the same hidden defaults. */
export interface ShapeGroup {
  /** The shape of one of the rows. */
  readonly shape: string;
  /** The rows from `from` up to `to`. Without it, all rows that are alike in the fields with hidden defaults. */
  readonly run?: { readonly from: number; readonly to: number };
}

/**
 * Whether the field's default can be had only by leaving its column out of a statement. A view takes its defaults
 * from the table beneath, and an identity's sequence may be closed to the role.
 */
export function hasHiddenDefault(plan: WritePlan, field: SentField): boolean {
  return field.inserted && (plan.table.kind === 'view' || !field.column.canCallDefault);
}

/**
 * Learns which cells of the rows seen so far are `undefined`. A row's shape has a character for each field: `1` if it
 * is given, else `0`. Only rows that differ from the first carry theirs to the server.
 */
export class Shapes {
  /** The first row's shape. */
  first = '';
  /** Whether all rows have that shape. */
  uniform = true;
  #started = false;
  readonly #varies: boolean[];
  readonly #hidden: readonly SentField[];
  readonly #kinds = new Map<string, string>();
  readonly #runs: { shape: string; from: number }[] = [];
  #lastKind: string | undefined;

  constructor(plan: WritePlan) {
    this.#varies = plan.fields.map(() => false);
    this.#hidden = plan.fields.filter((field) => hasHiddenDefault(plan, field));
  }

  /** Takes note of a row. Gives its shape, or `null` if that is the first row's. Safe to repeat for one row. */
  add(cells: readonly unknown[], rowIndex: number): string | null {
    if (!this.#started) {
      this.#started = true;
      this.first = this.#shapeOf(cells);
    }
    const { first } = this;
    let differs = false;
    for (let i = 0; i < first.length; i++) {
      if ((cells[i] !== undefined) === (first.charCodeAt(i) === GIVEN)) continue;
      this.#varies[i] = true;
      differs = true;
    }
    const shape = differs ? this.#shapeOf(cells) : null;
    if (differs) this.uniform = false;
    if (this.#hidden.length > 0) this.#addToGroup(shape ?? first, rowIndex);
    return shape;
  }

  /** Whether some rows give the field and others do not. */
  varies(field: SentField): boolean {
    return this.#varies[field.index] === true;
  }

  /** Whether any row gives the field. */
  some(field: SentField): boolean {
    return this.varies(field) || this.first.charCodeAt(field.index) === GIVEN;
  }

  /** Whether every row gives the field. */
  every(field: SentField): boolean {
    return this.some(field) && !this.varies(field);
  }

  /** The rows split for inserting: one group as a rule, else runs in input order, else one group per kind. */
  groups(): ShapeGroup[] {
    const runs = this.#runs;
    if (runs.length < 2) return [{ shape: this.first }];
    if (runs.length > MAX_RUNS) return [...this.#kinds.values()].map((shape) => ({ shape }));
    return runs.map(({ shape, from }, i) => ({
      shape,
      run: { from, to: runs[i + 1]?.from ?? Number.MAX_SAFE_INTEGER },
    }));
  }

  #shapeOf(cells: readonly unknown[]): string {
    let shape = '';
    for (let i = 0; i < this.#varies.length; i++) shape += cells[i] === undefined ? '0' : '1';
    return shape;
  }

  #addToGroup(shape: string, rowIndex: number): void {
    let kind = '';
    for (const { index } of this.#hidden) kind += shape[index];
    if (kind === this.#lastKind) return;
    this.#lastKind = kind;
    this.#kinds.set(kind, shape);
    if (this.#runs.length <= MAX_RUNS) this.#runs.push({ shape, from: rowIndex });
  }
}
