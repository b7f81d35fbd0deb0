import type { Node, Program } from '../compiler/index.js';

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
