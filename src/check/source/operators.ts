// JavaScript's operators, on values that may be unknown.
import type { Node } from '../compiler/index.js';
import { concat, madeBy, type Traced } from './traced.js';
import { type Evaluation, type Lazy, ready, type Scope, UNDEFINED, type Value } from './value.js';

const COMPARISONS: Readonly<Record<string, (a: number, b: number) => boolean>> = {
  GreaterThanToken: (a, b) => a > b,
  GreaterThanEqualsToken: (a, b) => a >= b,
  LessThanToken: (a, b) => a < b,
  LessThanEqualsToken: (a, b) => a <= b,
};

export const constant = (value: number | boolean | null): Value => ({ kind: 'constant', value });
export const idOf = (node: Node): string => `${node.getSourceFile().fileName}:${node.getStart()}`;
export const primitiveOf = (value: Value): { value: unknown } | undefined =>
  value.kind === 'text' ? { value: value.text.text } : value.kind === 'constant' ? value : undefined;

/** An unknown value keeps the type that it has in its branch. */
export function branch(lazy: Lazy, node = lazy.node): Value {
  const value = lazy.value();
  return value.kind === 'unknown' ? { ...value, node } : value;
}

/** The value of a template, or of `+` on strings. */
export function joinText(evaluation: Evaluation, parts: readonly (Lazy | Traced)[]): Value {
  const texts: Traced[] = [];
  for (const part of parts) {
    const value = 'node' in part ? evaluation.settle(part) : ({ kind: 'text', text: part } as const);
    const { node } = part as Lazy;
    const isCount = () => evaluation.program.typeOf(node).members.every((member) => member.kind === 'number');
    if (value.kind === 'text') texts.push(value.text);
    else if (value.kind === 'constant') texts.push(madeBy(node, `${value.value}`));
    // Here one number is as good as another.
    else if (/\b(?:limit|offset)\s+$/i.test(texts.at(-1)?.text ?? '') && isCount()) texts.push(madeBy(node, '1'));
    else return { ...(value.kind === 'unknown' ? value : { kind: 'unknown', node, key: idOf(node) }), inText: true };
  }
  return { kind: 'text', text: concat(texts) };
}

export function binary(evaluation: Evaluation, node: Node, scope: Scope): Value | undefined {
  const [left, right] = [evaluation.lazy(node.left, scope), evaluation.lazy(node.right, scope)];
  const operator = evaluation.program.kind(node.operatorToken);
  const equality = /^(Equals|Exclamation)Equals(Equals)?Token$/.exec(operator);
  if (equality)
    return constant(evaluation.equals(left, right, equality[2] !== undefined) === (equality[1] === 'Equals'));
  const compare = COMPARISONS[operator];
  if (compare) {
    const [a, b] = [left.value(), right.value()];
    return a.kind === 'constant' && b.kind === 'constant'
      ? constant(compare(Number(a.value), Number(b.value)))
      : undefined;
  }
  if (operator === 'PlusToken') {
    const isText = evaluation.program.typeOf(node).members.every(({ kind }) => kind === 'string');
    return isText ? joinText(evaluation, [left, right]) : undefined;
  }
  if (operator === 'AmpersandAmpersandToken') return branch(evaluation.holds(left) ? right : left);
  if (operator === 'BarBarToken') return evaluation.holds(left) ? branch(left, node) : branch(right);
  if (operator !== 'QuestionQuestionToken') return undefined;
  return evaluation.equals(left, ready(node, UNDEFINED), false) ? branch(right) : branch(left, node);
}
