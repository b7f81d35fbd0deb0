// Follows a call into a function of the project: its parameters, and the way to its `return`.
import type { Node, Program } from '../compiler/index.js';
import { type Evaluation, type Lazy, ready, type Scope, UNDEFINED } from './value.js';

/** The scope inside a function that is called with `args`. */
export function bindArguments(evaluation: Evaluation, callee: Node, args: readonly Lazy[], outer: Scope): Scope {
  const scope = new Map(outer);
  for (const [at, parameter] of [...callee.parameters].filter(({ name }) => name.text !== 'this').entries()) {
    const { initializer } = parameter;
    const rest = parameter.dotDotDotToken && ready(parameter, { kind: 'array', items: args.slice(at) });
    const fallback = initializer ? evaluation.lazy(initializer, scope) : ready(parameter, UNDEFINED);
    const given = args[at];
    const isLeftOut = !given || (initializer && given.value() === UNDEFINED);
    scope.set(parameter, rest ?? (isLeftOut ? fallback : given));
  }
  return scope;
}

/** Decides the conditions on the way. */
export interface Conditions {
  holds(condition: Node): boolean;
  equals(left: Node, right: Node): boolean;
}

/** What a statement leads to, if not to a returned expression. */
type Outcome = Node | 'next' | 'unknown';

/** The expression that a function returns, if it gets there by `if` and `switch` alone. */
export function returnedBy(program: Program, body: Node, conditions: Conditions): Node | undefined {
  const throws = (statement: Node): boolean =>
    program.is(program.is(statement, 'Block') ? statement.statements.at(-1) : statement, 'ThrowStatement');

  const runAll = (statements: readonly Node[]): Outcome => {
    for (const statement of statements) {
      const outcome = run(statement);
      if (outcome !== 'next') return outcome;
    }
    return 'next';
  };

  const run = (statement: Node): Outcome => {
    switch (program.kind(statement)) {
      case 'ReturnStatement':
        return statement.expression ?? 'unknown';
      case 'Block':
        return runAll(statement.statements);
      case 'IfStatement': {
        // A way that throws sends no SQL.
        const taken = !throws(statement.thenStatement) && conditions.holds(statement.expression);
        const branch = taken ? statement.thenStatement : statement.elseStatement;
        return branch ? run(branch) : 'next';
      }
      case 'SwitchStatement': {
        const clauses = [...statement.caseBlock.clauses];
        const match =
          clauses.find((each) => each.expression && conditions.equals(statement.expression, each.expression)) ??
          clauses.find((each) => !each.expression);
        return match ? runAll(clauses.slice(clauses.indexOf(match)).flatMap((each) => [...each.statements])) : 'next';
      }
      // What these declare or change is looked into when a name is used.
      case 'VariableStatement':
      case 'ExpressionStatement':
        return 'next';
      default:
        return 'unknown';
    }
  };

  const outcome = program.is(body, 'Block') ? run(body) : body;
  return typeof outcome === 'string' ? undefined : outcome;
}
