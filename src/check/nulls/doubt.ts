// For `--strict`, the burden of proof is the other way round: a column may be NULL unless the statement or the schema
// shows that it cannot be. Whatever is not understood counts as a doubt.
import { bare, type Expr, type Model, type Part } from './model.js';
import type { Holder } from './witness.js';

/** The expressions that are known not to be NULL in a row, and the parts that are known to be present. */
type Facts = ReadonlySet<Expr | Part>;

const UNKNOWN = 'the check cannot tell what its expression gives';

const common = (lists: readonly (Expr | Part)[][]): (Expr | Part)[] =>
  (lists[0] ?? []).filter((fact) => lists.every((list) => list.includes(fact)));

/** What follows if an expression is not NULL. */
function ifNotNull(expr: Expr): (Expr | Part)[] {
  if (expr.kind === 'optional') return [expr, expr.part, ...ifNotNull(expr.inner)];
  return expr.kind === 'strict' ? [expr, ...expr.args.flatMap(ifNotNull)] : [expr];
}

/** What follows if a condition has the given value, and so is not NULL. */
function ifIs(value: boolean, expr: Expr): (Expr | Part)[] {
  if (!('args' in expr) || expr.kind === 'union') return ifNotNull(expr);
  const { kind, args, operator, tested } = expr;
  const [first] = args as [Expr];
  if (operator === 'NOT') return ifIs(!value, first);
  if (kind === 'isNull' || kind === 'isNotNull') {
    if (value !== (kind === 'isNotNull')) return [];
    // A row `IS NOT NULL` if all its columns are, and fails `IS NULL` if any is.
    const row = bare(first);
    return [first, ...(value && row.kind === 'row' ? row.columns.map((column) => column.expr) : [])].flatMap(ifNotNull);
  }
  if (kind !== 'and' && kind !== 'or') return ifNotNull(tested && value ? tested : expr);
  const each = args.map((arg) => ifIs(value, arg));
  return value === (kind === 'and') ? each.flat() : common(each);
}

/** What follows if a condition is false or NULL, as it is for the later branches of a `CASE`. */
function ifUntrue(expr: Expr): (Expr | Part)[] {
  if (expr.kind === 'or') return expr.args.flatMap(ifUntrue);
  return expr.kind === 'isNull' ? ifIs(false, expr) : [];
}

class Prover {
  readonly #model: Model;

  constructor(model: Model) {
    this.#model = model;
  }

  /** The facts together with further ones, and with all that the statement's conditions add to them. */
  extend(facts: Facts, further: readonly (Expr | Part)[]): Facts {
    const all = new Set([...facts, ...further]);
    for (let size = -1; size < all.size; ) {
      size = all.size;
      for (const { expr, within, between = [] } of this.#model.filters) {
        if ([...within, ...between].every((part) => all.has(part))) for (const fact of ifIs(true, expr)) all.add(fact);
      }
    }
    return all;
  }

  /** Why an expression may be NULL, or nothing if it cannot be. */
  doubt(expr: Expr, facts: Facts): string | undefined {
    if (facts.has(expr)) return undefined;
    const first = (exprs: readonly Expr[]): string | undefined =>
      exprs.map((each) => this.doubt(each, facts)).find(Boolean);
    switch (expr.kind) {
      case 'null':
        return 'the query says NULL';
      case 'parameter':
        return this.#model.nullParameters?.has(expr.number) ? `$${expr.number} may be null` : undefined;
      case 'cell':
        return expr.column.notNull ? undefined : `${expr.source.table.name}.${expr.column.name} is nullable`;
      case 'optional':
        if (!this.#isPresent(expr.part, facts)) return expr.part.reason;
        return this.doubt(expr.inner, this.extend(facts, [expr.part]));
      case 'union':
        return expr.args
          .map((arg, at) => this.doubt(arg, this.extend(facts, [expr.branches[at] as Part])))
          .find(Boolean);
      case 'coalesce':
        return this.#coalesce(expr.args, facts);
      case 'strict':
      case 'and':
      case 'or':
        return expr.doubt ?? first(expr.nullIf ?? expr.args);
      case 'opaque':
        return expr.doubt ?? (expr.cases ? this.#cases(expr.cases, facts) : expr.nullIf ? first(expr.nullIf) : UNKNOWN);
      default:
        return undefined;
    }
  }

  #coalesce(args: readonly Expr[], facts: Facts): string | undefined {
    const doubts = args.map((arg) => this.doubt(arg, facts));
    if (!doubts.every(Boolean)) return undefined;
    // One side of a FULL JOIN is always present.
    const sides = args.flatMap((arg) =>
      arg.kind === 'optional' && !this.doubt(arg, this.extend(facts, [arg.part])) ? arg.part : [],
    );
    return sides.some(({ opposite }) => opposite && sides.includes(opposite)) ? undefined : doubts.at(-1);
  }

  #cases(cases: readonly { when: Expr | undefined; result: Expr }[], facts: Facts): string | undefined {
    let rest = facts;
    for (const { when, result } of cases) {
      const doubt = this.doubt(result, when ? this.extend(rest, ifIs(true, when)) : rest);
      if (doubt) return result.kind === 'null' ? 'a branch of its CASE gives NULL, as a missing ELSE does' : doubt;
      if (when) rest = this.extend(rest, ifUntrue(when));
    }
    return undefined;
  }

  /** Whether a part is known to be there, or is one table that is joined on nothing but a foreign key with a value. */
  #isPresent(part: Part, facts: Facts): boolean {
    if (facts.has(part) || part.always) return true;
    const [link, ...more] = part.conditions;
    const sources = this.#model.sources.filter(({ within }) => within[0] === part);
    if (link?.kind !== 'strict' || link.operator !== '=' || more.length > 0 || sources.length !== 1) return false;
    return link.args.some((inside, at) => {
      const outside = link.args[1 - at] as Expr;
      const key = bare(outside);
      if (inside.kind !== 'cell' || inside.source !== sources[0] || key.kind !== 'cell') return false;
      const refers = key.column.references.includes(`${inside.source.table.oid}.${inside.column.name}`);
      return refers && !part.limited && !key.source.within.includes(part) && !this.doubt(outside, facts);
    });
  }
}

/** Why all of `exprs` may be NULL in one row, or nothing if one of them is sure not to be. */
export function whyMaybeNull(
  model: Model | undefined,
  exprs: readonly Expr[],
  holders: readonly Holder[],
): string | undefined {
  if (model === undefined) return 'the check cannot tell where the columns of this statement come from';
  const prover = new Prover(model);
  const given = holders.flatMap(({ anyOf, part }) => (part ? [part] : common((anyOf ?? []).map(ifNotNull))));
  return prover.doubt({ kind: 'coalesce', args: exprs }, prover.extend(new Set(), given));
}
