// The conditions around a call rule out some of the ways through the conditions in its SQL.
import type { Node, Program } from '../compiler/index.js';
import { type Choices, explore } from './choices.js';
import { attempt } from './refusal.js';
import type { Evaluation } from './value.js';

/** Something that is so whenever a call is reached. */
type Guard = (evaluation: Evaluation) => boolean;

const is =
  (condition: Node, truth: boolean): Guard =>
  (evaluation) =>
    evaluation.holds(evaluation.lazy(condition)) === truth;

/** Whether what follows a statement is never reached through it. */
function leaves(program: Program, statement: Node | undefined): boolean {
  if (program.is(statement, 'Block')) return leaves(program, statement?.statements.at(-1));
  return program.is(statement, 'ReturnStatement', 'ThrowStatement', 'BreakStatement', 'ContinueStatement');
}

/** That a `switch` enters at `clause`, or at one that falls through to it. */
function entersAt(program: Program, statement: Node, clause: Node): Guard {
  const clauses = [...statement.caseBlock.clauses];
  const before = clauses.slice(0, clauses.indexOf(clause));
  const first = before.findLastIndex((each) => leaves(program, each.statements.at(-1))) + 1;
  return (evaluation) => {
    const subject = evaluation.lazy(statement.expression);
    const entry =
      clauses.find(({ expression }) => expression && evaluation.equals(subject, evaluation.lazy(expression), true)) ??
      clauses.find(({ expression }) => !expression);
    return entry === clause || before.slice(first).includes(entry as Node);
  };
}

/** What the parent of a node asks before it lets the program get to the node. */
function guardsAt(program: Program, node: Node): Guard[] {
  const { parent } = node;
  switch (program.kind(parent)) {
    case 'IfStatement':
      return node === parent.expression ? [] : [is(parent.expression, node === parent.thenStatement)];
    case 'ConditionalExpression':
      return node === parent.condition ? [] : [is(parent.condition, node === parent.whenTrue)];
    case 'BinaryExpression': {
      const isAnd = program.is(parent.operatorToken, 'AmpersandAmpersandToken');
      const isGuarded = node === parent.right && (isAnd || program.is(parent.operatorToken, 'BarBarToken'));
      return isGuarded ? [is(parent.left, isAnd)] : [];
    }
    case 'CaseBlock':
      return [entersAt(program, parent.parent, node)];
    case 'Block':
    case 'CaseClause':
    case 'DefaultClause': {
      // A declared function may be called from above.
      if (program.is(node, 'FunctionDeclaration')) return [];
      const earlier = [...parent.statements].filter((each) => each.end < node.end && program.is(each, 'IfStatement'));
      return earlier.flatMap(({ expression, thenStatement, elseStatement }) => [
        ...(leaves(program, thenStatement) ? [is(expression, false)] : []),
        ...(leaves(program, elseStatement) ? [is(expression, true)] : []),
      ]);
    }
    default:
      return [];
  }
}

/** The value that a choice is about, whatever is asked of it. */
const subjectOf = (key: string): string => key.split(/ === | of \[/)[0] as string;

/** Whether a call in a wrapper is reached with the caller's arguments, or `undefined` if those do not tell. */
export function passesGuards(
  call: Node,
  wrapper: Node,
  choices: Choices,
  evaluation: (choices: Choices) => Evaluation,
): boolean | undefined {
  const { program } = evaluation(choices);
  const given = new Map([...choices.made].map(([key, { option }]) => [key, option]));
  let passes: true | undefined = true;
  for (let node = call; node !== wrapper; node = node.parent) {
    for (const guard of guardsAt(program, node)) {
      const truths = explore((further) => attempt(() => guard(evaluation(further))), given);
      if (truths.every((truth) => truth === false)) return false;
      if (truths.some((truth) => truth !== true)) passes = undefined;
    }
  }
  return passes;
}

/**
 * Whether a call can be reached on the way that `choices` have taken. A choice about a value that a guard tests in
 * another manner is no longer certain.
 */
export function isReached(call: Node, choices: Choices, evaluation: (choices: Choices) => Evaluation): boolean {
  const { program } = evaluation(choices);
  const { made } = choices;
  const given = new Map([...made].map(([key, { option }]) => [key, option]));
  const tested = new Set<string>();
  for (let node = call; made.size > 0 && node.parent; node = node.parent) {
    for (const guard of guardsAt(program, node)) {
      const truths = explore((further) => {
        const truth = attempt(() => guard(evaluation(further)));
        for (const key of further.made.keys()) if (!given.has(key)) tested.add(subjectOf(key));
        return truth;
      }, given);
      if (truths.every((truth) => truth === false)) return false;
    }
  }
  for (const [key, choice] of made) if (tested.has(subjectOf(key))) made.set(key, { ...choice, certain: false });
  return true;
}
