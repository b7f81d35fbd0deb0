// A NULL is reported only with a witness: cells that are NULL and parts that are absent, such that the column is NULL
// and no condition of the statement can object. Whatever is in doubt rules a witness out.
import { outsideCells, waysToLack } from './absence.js';
import {
  type Cell,
  cellsIn,
  childrenOf,
  type Expr,
  type Filter,
  type Model,
  type Parameter,
  type Part,
} from './model.js';

type Cause = Cell | Parameter | Part;

/** Cells and parameters that are NULL, parts that are absent, and the branches of UNIONs that the row comes from. */
type Witness = readonly Cause[];

/** `free`: the witness has no bearing on it. `untrue`: false or NULL. */
type Truth = 'null' | 'true' | 'untrue' | 'free' | 'unknown';

const MAX_WITNESSES = 64;

const product = (lists: readonly Witness[][]): Witness[] =>
  lists.reduce((all, next) => all.flatMap((a) => next.map((b) => [...a, ...b])).slice(0, MAX_WITNESSES), [[]]);

const withinOf = (cause: Cause): readonly Part[] =>
  cause.kind === 'parameter' ? [] : (cause.kind === 'cell' ? cause.source : cause).within;

const isBranch = (cause: Cause): boolean => cause.kind === 'part' && cause.branches !== undefined;

/** The witnesses worth trying. */
function candidates(expr: Expr, model: Model, visiting: readonly Part[] = []): Witness[] {
  const of = (inner: Expr): Witness[] => candidates(inner, model, visiting);
  switch (expr.kind) {
    case 'null':
      return [[]];
    case 'cell':
      return expr.column.nullable ? [[expr]] : [];
    case 'parameter':
      return model.nullParameters?.has(expr.number) ? [[expr]] : [];
    case 'strict':
      return expr.args.flatMap(of).slice(0, MAX_WITNESSES);
    case 'coalesce':
      return product(expr.args.map(of));
    case 'union':
      return expr.args.flatMap((arg, at) => of(arg).map((witness) => [...witness, expr.branches[at] as Part]));
    case 'optional': {
      const { part } = expr;
      if (visiting.includes(part)) return [];
      // What a part is joined on may itself be NULL.
      const keys = part.conditions.filter((each) => outsideCells(part, each).length > 0);
      const unmatched = keys.flatMap((each) => candidates(each, model, [...visiting, part]));
      return [...of(expr.inner), ...waysToLack(part, model), ...unmatched].slice(0, MAX_WITNESSES);
    }
    default:
      return [];
  }
}

/** One row of the statement, as far as a witness decides it. */
class Row {
  readonly #model: Model;
  readonly #witness: Witness;
  readonly #absent: Set<Part>;
  /** Parts that may or may not be absent. */
  readonly #unsure = new Set<Part>();

  constructor(model: Model, witness: Witness) {
    this.#model = model;
    this.#witness = witness;
    this.#absent = new Set(witness.filter((cause): cause is Part => cause.kind === 'part' && !cause.branches));
  }

  /** Follows the witness through the conditions, and says whether such a row can be. */
  isPossible(): boolean {
    for (let changed = true; changed; ) {
      changed = false;
      for (const filter of this.#model.filters) {
        const truth = this.#applies(filter) ? this.truthOf(filter.expr) : 'free';
        if (truth === 'free' || truth === 'true') continue;
        const part = filter.between?.find((side) => !this.#rests(side)) ?? filter.within[0];
        if (part === undefined || part.branches || this.#rests(part)) return false;
        const parts = truth === 'unknown' ? this.#unsure : this.#absent;
        changed ||= !parts.has(part);
        parts.add(part);
      }
    }
    return this.#witness.every((cause) => this.#allows(cause));
  }

  isPresent(part: Part): boolean {
    return !this.#absent.has(part) && !this.#unsure.has(part);
  }

  truthOf(expr: Expr): Truth {
    if (expr.kind === 'null') return 'null';
    if (expr.kind === 'false') return 'untrue';
    if (expr.kind === 'cell' || expr.kind === 'parameter') return this.#witness.includes(expr) ? 'null' : 'free';
    if (expr.kind === 'optional') {
      if (this.#absent.has(expr.part)) return 'null';
      return this.#unsure.has(expr.part) ? 'unknown' : this.truthOf(expr.inner);
    }
    const truths = childrenOf(expr).map((child) => this.truthOf(child));
    const all = (...allowed: Truth[]): boolean => truths.every((truth) => allowed.includes(truth));
    if (expr.kind === 'union') {
      // The other columns of a branch may be constants that tell the branches apart.
      const chosen = truths[expr.branches.findIndex((branch) => this.#witness.includes(branch))];
      if (chosen) return chosen === 'null' ? chosen : 'unknown';
    }
    if (all('free')) return 'free';
    switch (expr.kind) {
      case 'strict':
        return truths.includes('null') ? 'null' : 'unknown';
      case 'coalesce':
        return all('null') ? 'null' : 'unknown';
      case 'isNull':
        return all('null') ? 'true' : 'unknown';
      case 'isNotNull':
        return all('null') ? 'untrue' : 'unknown';
      case 'distinct': {
        const other = expr.args[truths.indexOf('free')];
        const hasValue =
          other && (other.kind === 'cell' ? other.column.notNull || this.#canHold(other) : cellsIn(other).length === 0);
        return truths.includes('null') && hasValue ? 'true' : 'unknown';
      }
      case 'and':
        if (truths.includes('null') || truths.includes('untrue')) return 'untrue';
        return all('true') ? 'true' : 'unknown';
      case 'or':
        if (truths.includes('true')) return 'true';
        if (all('null', 'untrue')) return 'untrue';
        return expr.args.some((arg, at) => truths[at] === 'free' && this.#canHold(arg)) ? 'free' : 'unknown';
      default:
        return 'unknown';
    }
  }

  /** Whether one side of an OR can be true, with no other condition or constraint to contradict it. */
  #canHold(expr: Expr): boolean {
    const cells = cellsIn(expr);
    if (cells.length === 0) return expr.kind === 'isNull';
    const mentions = this.#model.filters.flatMap((filter) => cellsIn(filter.expr));
    const isAlone = (cell: Cell): boolean => mentions.filter((each) => each === cell).length === 1;
    return (expr.kind === 'strict' || expr.kind === 'cell') && cells.every(isAlone);
  }

  #applies({ within, between = [] as never }: Filter): boolean {
    return [...within, ...between].every((part) =>
      part.branches ? this.#witness.includes(part) : !this.#absent.has(part),
    );
  }

  /** Whether the witness needs a part to be present. */
  #rests(part: Part): boolean {
    if (part.opposite && this.#absent.has(part.opposite)) return true;
    return this.#witness.some((cause) => withinOf(cause).includes(part));
  }

  /** Whether a condition is in a branch of a UNION other than the one that the row comes from. */
  #isElsewhere({ within }: Filter): boolean {
    return within.some((part) => part.branches?.some((other) => other !== part && this.#witness.includes(other)));
  }

  #allows(cause: Cause): boolean {
    if (cause.kind === 'parameter') return true;
    if (!withinOf(cause).every((part) => (part.branches ? this.#witness.includes(part) : this.isPresent(part))))
      return false;
    if (cause.kind === 'part') {
      if (cause.branches) return cause.branches.every((each) => each === cause || !this.#witness.includes(each));
      return cause.opposite === undefined || this.isPresent(cause.opposite);
    }
    const { source, column } = cause;
    const { unseen, filters } = this.#model;
    const related = [column.name, ...column.tiedTo];
    // Another mention of the table may be of the very same row.
    if (
      unseen.tables.has(source.table.oid) &&
      related.some((name) => unseen.names.has(name) || unseen.names.has('*'))
    ) {
      return false;
    }
    const constrained = [
      ...filters
        .filter((filter) => !this.#isElsewhere(filter))
        .flatMap(({ expr, within }) =>
          cellsIn(expr).filter((cell) => within.length === 0 || cell.source.within.length > 0),
        ),
      ...this.#witness.filter((each): each is Cell => each.kind === 'cell' && each.column.name !== column.name),
    ];
    return !constrained.some(
      (cell) => cell !== cause && cell.source.table.oid === source.table.oid && related.includes(cell.column.name),
    );
  }
}

/** What must be there for a NULL to matter. */
export interface Holder {
  /** The columns of a joined object, which is itself `null` if all of them are. */
  readonly anyOf?: readonly Expr[];
  /** The subquery whose rows are the elements of an array. */
  readonly part?: Part | undefined;
}

/** Why all of `exprs` can be NULL in one row, or nothing if that cannot be shown. */
export function whyNull(model: Model, exprs: readonly Expr[], holders: readonly Holder[]): string | undefined {
  const all: Expr = { kind: 'coalesce', args: exprs };
  // One absent part often does for all, and would be far down the list of combinations.
  const witnesses = [...(exprs.length > 1 ? candidates(exprs[0] as Expr, model) : []), ...candidates(all, model)];
  for (const witness of witnesses) {
    const row = new Row(model, witness);
    if (!row.isPossible() || row.truthOf(all) !== 'null') continue;
    const holds = ({ anyOf, part }: Holder): boolean =>
      (anyOf?.some((expr) => row.truthOf(expr) === 'free') ?? true) && (!part || row.isPresent(part));
    if (!holders.every(holds)) continue;
    const cause = witness.find((each) => !isBranch(each));
    if (cause?.kind === 'parameter') return `$${cause.number} can be null`;
    if (cause?.kind !== 'cell') return cause?.reason ?? 'the statement gives it NULL';
    const name = `${cause.source.table.name}.${cause.column.name}`;
    return exprs.some((expr) => cellsIn(expr).includes(cause))
      ? `${name} is nullable`
      : `it is joined on the nullable ${name}`;
  }
  return undefined;
}
