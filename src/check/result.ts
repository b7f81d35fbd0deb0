// Compares the columns of a result with the class or the type that they are read into.
import { type Class, type MappedColumn, mappingOf } from '../decorators/index.js';
import { columnsUnder, type Form, type Match, type ObjectPlan, planInstances, type RowPlan } from '../scan/index.js';
import type { TypedColumn } from '../statement/index.js';
import { builtinType, elementType, isJsonType, type PgType, typeLabel } from '../values/index.js';
import type { Declared } from './compiler/index.js';
import { bare, cellsIn, type Expr, type Holder, type Model, opaque, whyMaybeNull, whyNull } from './nulls/index.js';
import { levelsOf } from './source/index.js';
import { classMisfit, type Knowledge, misfitOf } from './types.js';

const RECORD = builtinType(2249);

export interface Fault {
  readonly code: string;
  readonly message: string;
  /** The dotted path of the field, where there is one. */
  readonly field?: string;
}

/** A column, with where its values come from. The attribute of an anonymous row may have no known type. */
interface Cell {
  readonly name: string;
  readonly type: PgType | undefined;
  readonly expr: Expr;
}

/** One level of a result: its own columns, or the attributes of a row value in it. */
interface Level {
  readonly plan: RowPlan;
  readonly cells: readonly Cell[];
  readonly holders: readonly Holder[];
}

export interface Surroundings extends Knowledge {
  /** Absent where nothing is known of NULLs. */
  readonly model: Model | undefined;
  readonly strictNullChecks: boolean;
  /** Whether to report what may be NULL without proof, and fields that have no column. */
  readonly strict: boolean;
  /** The types of the columns of the tables that the statement reads. */
  readonly types: ReadonlyMap<number, PgType>;
  /** Decides for a field whether every label of its enum can come, where there is no statement. */
  readonly anyLabel?: (target: Class | undefined, key: string) => boolean;
}

function isAlwaysNull(expr: Expr): boolean {
  const inner = bare(expr);
  return inner.kind === 'null' || (inner.kind === 'strict' && inner.args.some(isAlwaysNull));
}

/** Gathers the faults of one result. Throws the library's error where the columns do not fit. */
export class Comparison {
  readonly faults: Fault[] = [];
  readonly #around: Surroundings;
  readonly #match: Match;
  readonly #owner: string;

  constructor(around: Surroundings, form: Form) {
    this.#around = around;
    this.#match = form.match;
    this.#owner = form.owner ?? '';
  }

  /** `declared` is the type of a row where there is no class. */
  compare(plan: RowPlan, columns: readonly TypedColumn[], exprs: readonly Expr[] = [], declared?: Declared): Fault[] {
    const level = {
      plan,
      cells: columns.map((column, at) => ({ ...column, expr: exprs[at] ?? opaque() })),
      holders: [],
    };
    const { root } = plan;
    if (typeof root === 'number') {
      if (declared) this.#column(level, root, declared, '', false);
    } else if (root.target) this.#object(level, root, '');
    else if (declared?.object) this.#record(level, root, declared.object);
    return this.faults;
  }

  #report(code: string, path: string, rest: string): void {
    const subject = this.#owner ? `${this.#owner}.${path}` : path ? `The property ${path}` : 'The value';
    this.faults.push({ code, message: `${subject} ${rest}`, field: path });
  }

  #record(level: Level, plan: ObjectPlan, type: Declared): void {
    for (const key of type.requiredKeys) {
      const declared = type.property(key);
      if (plan.properties.has(key) || !declared || declared.has('undefined') || declared.has('any')) continue;
      const names = level.cells.map(({ name }) => `"${name}"`).join(', ');
      this.#report('MISSING_COLUMN', key, `of ${type.text} has no column of that name. The result has ${names}.`);
    }
    this.#object(level, plan, '', type);
  }

  /** Reports the fields of a class that stay `undefined`, though their type says otherwise. */
  #leftOut(target: Class, plan: ObjectPlan, prefix: string): void {
    const source = this.#around.classes.sourceOf(target);
    const { columns, joins } = mappingOf(target);
    for (const key of new Set([...columns, ...joins].map(({ path }) => path[0] as string))) {
      const declared = source?.type.property(key);
      if (plan.properties.has(key) || !declared || !source?.type.requiredKeys.includes(key)) continue;
      const fields = levelsOf(source).flatMap((level) => level.fields.get(key) ?? []);
      const hasValue = fields.some(({ initialized, state }) => initialized || state === 'accessor');
      if (hasValue || declared.has('undefined') || declared.has('any')) continue;
      const rest = `is declared as ${declared.text}, but the query has no column for it. Select it, or make the field optional.`;
      this.#report('MISSING_COLUMN', prefix + key, rest);
    }
  }

  #object(level: Level, plan: ObjectPlan, prefix: string, record?: Declared): void {
    if (plan.target && this.#around.strict) this.#leftOut(plan.target, plan, prefix);
    const source = plan.target && this.#around.classes.sourceOf(plan.target);
    for (const [key, inner] of plan.properties) {
      const declared = record
        ? (record.property(key) ?? record.indexed)
        : (source?.setters.get(key) ?? source?.type.property(key));
      const path = prefix + key;
      if (typeof inner === 'number') {
        if (declared) this.#column(level, inner, declared, path, this.#around.anyLabel?.(plan.target, key));
        continue;
      }
      const target = inner.target as Class;
      const misfit = declared && classMisfit(declared, target, this.#around);
      if (misfit)
        this.#report(
          'TYPE_MISMATCH',
          path,
          `is declared as ${declared.text}, but it is filled with one ${target.name}.`,
        );
      const anyOf = columnsUnder(inner).map((index) => (level.cells[index] as Cell).expr);
      if (inner.nullable && declared) this.#null(anyOf, level.holders, declared, path, 'all its columns');
      const holders = inner.nullable ? [...level.holders, { anyOf }] : level.holders;
      this.#object({ ...level, holders }, inner, `${path}.`);
    }
  }

  #null(exprs: readonly Expr[], holders: readonly Holder[], declared: Declared, path: string, what: string): void {
    const { model, strictNullChecks, strict } = this.#around;
    if (!strictNullChecks || declared.has('null') || declared.has('any')) return;
    const proof = model && whyNull(model, exprs, holders);
    const reason = proof ?? (strict ? whyMaybeNull(model, exprs, holders) : undefined);
    if (reason === undefined) return;
    const rest = `is declared as ${declared.text}, but ${what} ${proof ? 'can' : 'may'} be NULL: ${reason}. Add | null, or rule it out in the query.`;
    this.#report('NULL_MISMATCH', path, rest);
  }

  /** Whether a column is a table's own, with no condition or constraint on its values. */
  #isUnfiltered(expr: Expr): boolean {
    const cell = bare(expr);
    if (cell.kind !== 'cell' || cell.column.checked) return false;
    const { model } = this.#around;
    // Another mention of the table may be of the very same row.
    if (model?.unseen.tables.has(cell.source.table.oid) && model.unseen.names.has(cell.column.name)) return false;
    const isSame = ({ source, column }: typeof cell): boolean =>
      source.table.oid === cell.source.table.oid && column.name === cell.column.name;
    return !model?.filters.some((filter) => cellsIn(filter.expr).some(isSame));
  }

  #column(level: Level, index: number, declared: Declared, path: string, anyLabel: boolean | undefined): void {
    const { name, type, expr } = level.cells[index] as Cell;
    const column = level.plan.slots[index]?.column;
    this.#null([expr], level.holders, declared, path, `"${name}"`);
    // `NULL AS theme` has the type text, and does no harm.
    if (type === undefined || isAlwaysNull(expr)) return;
    const label = `"${name}" (${typeLabel(type)})`;
    const element = elementType(type);
    const mismatch = (rest: string): void => this.#report('TYPE_MISMATCH', path, `is declared ${rest}`);
    const isRow = element.kind === 'composite' || element === RECORD;
    if (column?.json && !isJsonType(element))
      mismatch(`@Json, but ${label} is not JSON. Cast it to jsonb, or remove @Json.`);
    else if (column?.composite && !isRow) mismatch(`@Composite, but ${label} holds no row value. Remove @Composite.`);
    else {
      // A class with one label for a field is for the rows that have it, which only a statement can go against.
      const isOneLabel = declared.values.length === 1 && declared.has('string');
      const reading = { type, column, anyLabel: (anyLabel && !isOneLabel) || this.#isUnfiltered(expr) };
      const misfit = misfitOf(declared, reading, this.#around);
      if (misfit) mismatch(`as ${declared.text}, but ${label} reads as ${misfit.gives}. ${misfit.remedy}`);
      if (column?.composite) this.#attributes(level, column, element, expr, path);
    }
  }

  #attributes(level: Level, column: MappedColumn, type: PgType, expr: Expr, path: string): void {
    const row = bare(expr);
    const known = row.kind === 'row' ? row.columns : undefined;
    const cells =
      type.kind === 'composite'
        ? type.attributes.map((attribute, at) => ({ ...attribute, expr: known?.[at]?.expr ?? opaque() }))
        : known?.map(({ name, expr }, at) => ({ name: name ?? `f${at + 1}`, type: this.#typeOf(expr), expr }));
    if (cells === undefined) return;
    const byName = this.#match === 'position' ? 'subset' : this.#match;
    const plan = planInstances(
      mappingOf((column.composite as () => Class)()),
      cells.map(({ name }) => name),
      type.kind === 'composite' ? byName : 'position',
    );
    const holders = [...level.holders];
    for (let step = expr; step.kind === 'optional'; step = step.inner) holders.push({ part: step.part });
    if (row.kind === 'row') holders.push({ part: row.many });
    this.#object({ plan, cells, holders }, plan.root as ObjectPlan, `${path}.`);
  }

  /** The server does not describe an anonymous row, so only its plain columns have a known type. */
  #typeOf(expr: Expr): PgType | undefined {
    const inner = bare(expr);
    return inner.kind === 'cell' ? this.#around.types.get(inner.column.typeOid) : undefined;
  }
}
