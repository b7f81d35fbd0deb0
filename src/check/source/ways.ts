// Works out what each call of pgstruct sends. Where that depends on a parameter of the function around the call, the
// call is worked out once for each caller of that function.
import type { Node } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import type { Callers } from './callers.js';
import { Choices, explore } from './choices.js';
import type { Classes } from './classes.js';
import { type Call, isWrite } from './find.js';
import { isReached, passesGuards } from './guards.js';
import { type Query, queryOf } from './query.js';
import { attempt, type Refusal } from './refusal.js';
import { type Evaluation, Unbound } from './value.js';
import { type Write, writeOf } from './write.js';

const MAX_WRAPPERS = 6;

/** What a call sends along one way through its conditions. */
export interface Way {
  readonly choices: Choices;
  readonly sent: Query | Write | Refusal | Unknowable;
}

/** A call with all the ways through its conditions. */
export interface WorkedCall extends Call {
  readonly ways: readonly Way[];
  /** Whether a condition inside a wrapper may keep this caller from getting to the call. */
  readonly conditional?: boolean;
}

/** The call of pgstruct, and then the call of each wrapper around it. */
export const chainOf = ({ node, wrappers }: Call): Node[] => [node, ...wrappers.map(({ call }) => call)];

/** The call that is counted, and at which problems are reported: the outermost. */
export const siteOf = (call: Call): Node => chainOf(call).at(-1) as Node;

const encloses = (outer: Node, node: Node | undefined): boolean =>
  node !== undefined && (node === outer || encloses(outer, node.parent));

/** The one way of a call that cannot be checked. */
const unchecked = (reason: string): Way[] => [{ choices: new Choices(), sent: new Unknowable(reason) }];

function workOut(call: Call, classes: Classes, strict: boolean): WorkedCall {
  if (call.name === 'loadFile') return { ...call, ways: unchecked('What loadFile writes depends on its file.') };
  const evaluation = (choices: Choices): Evaluation => classes.evaluation(choices, call.wrappers);
  const read = isWrite(call.name) ? writeOf : queryOf;
  const all = explore((choices) => ({
    choices,
    sent: attempt(() => read(call, classes, evaluation(choices), strict)),
  }));
  const chain = chainOf(call);
  let conditional = false;
  const passed = all.filter(({ choices }) =>
    call.wrappers.every(({ callee }, at) => {
      const passes = passesGuards(chain[at] as Node, callee, choices, evaluation);
      conditional ||= passes === undefined;
      return passes !== false;
    }),
  );
  const reached = passed.filter(({ choices }) => isReached(siteOf(call), choices, evaluation));
  return { ...call, ways: reached.length > 0 ? reached : passed, conditional };
}

/** The function whose callers would tell what a way sends. */
function wrapperNeededBy({ sent }: Way): Node[] {
  const cause = 'form' in sent ? sent.form : sent;
  return cause instanceof Unbound ? [cause.parameter.parent] : [];
}

/** Works a call out. Gives one result for each caller if the call is in a wrapper, and none for a caller that skips it. */
export function follow(call: Call, classes: Classes, callers: Callers, strict: boolean): WorkedCall[] {
  const worked = workOut(call, classes, strict);
  if (worked.ways.length === 0) return [];
  const [callee] = worked.ways.flatMap(wrapperNeededBy);
  const at = callee ? chainOf(call).findIndex((node) => encloses(callee, node)) : -1;
  if (callee === undefined || at < 0 || at >= MAX_WRAPPERS) return [worked];
  // A factory's parameter and that of a method which it returns cannot both be followed. The method's is.
  const followed = call.wrappers[at]?.callee;
  if (followed && (followed === callee || !encloses(followed, callee))) return [worked];

  const inner = call.wrappers.slice(0, at);
  const isRecursive = (node: Node): boolean =>
    [callee, ...inner.map((each) => each.callee)].some((each) => encloses(each, node));
  const uses = callers.of(callee);
  // A handler that is only registered somewhere is best listed where its SQL is.
  if (uses.length <= 1 && uses.every(({ node, obstacle }) => isRecursive(node) || (obstacle && !node.arguments))) {
    return [worked];
  }
  return uses.flatMap(({ node, obstacle }) => {
    const outer = { ...call, wrappers: [...inner, { callee, call: node }] };
    const reason = obstacle ?? (isRecursive(node) ? 'Its function calls itself.' : undefined);
    if (reason === undefined) return follow(outer, classes, callers, strict);
    return { ...outer, ways: unchecked(reason) };
  });
}
