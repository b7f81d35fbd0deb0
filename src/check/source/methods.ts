// The methods of strings and arrays that SQL is commonly put together with.
import type { Node } from '../compiler/index.js';
import { concat, madeBy, slice, type Traced } from './traced.js';
import { type Evaluation, type Lazy, ready, type Value } from './value.js';

function textMethod(text: Traced, method: string, node: Node): Traced | undefined {
  if (method === 'toLowerCase' || method === 'toUpperCase') return madeBy(node, text.text[method]());
  if (method === 'toString') return text;
  if (method !== 'trim') return undefined;
  return slice(text, text.text.length - text.text.trimStart().length, text.text.trimEnd().length);
}

function joined(evaluation: Evaluation, items: readonly Lazy[], separator: Value): Value | undefined {
  const texts = items.map((item) => evaluation.settle(item));
  if (separator.kind !== 'text' || !texts.every((each) => each.kind === 'text')) return undefined;
  return { kind: 'text', text: concat(texts.flatMap(({ text }, at) => (at > 0 ? [separator.text, text] : [text]))) };
}

/** The value of `owner.method(...args)`, where `node` is the call. */
export function callMethod(evaluation: Evaluation, owner: Lazy, node: Node, [first]: Lazy[]): Value | undefined {
  const method = node.expression.name.text;
  const value = owner.value();
  if (value.kind === 'text') {
    const text = textMethod(value.text, method, node);
    return text && { kind: 'text', text };
  }
  const known = value.kind === 'array' && !value.sample ? value.items : undefined;
  if (method === 'join') {
    return known && joined(evaluation, known, first?.value() ?? { kind: 'text', text: madeBy(node, ',') });
  }
  if (method === 'filter' && first?.node.text === 'Boolean') {
    return known && { kind: 'array', items: known.filter((item) => evaluation.holds(item)) };
  }
  const callback = method === 'map' ? first?.value() : undefined;
  if (callback?.kind !== 'function') return undefined;
  const unknown = (name: Node): Lazy => ready(name, { kind: 'unknown', node: name, key: `item ${name.getStart()}` });
  const parameters = callback.node.parameters.map(({ name }) => unknown(name));
  const calls = known?.map((item, at) => [item, ready(node, { kind: 'constant', value: at }), owner]) ?? [parameters];
  const items = calls.flatMap((args) => evaluation.call(callback, args) ?? []);
  return items.length === calls.length ? { kind: 'array', items, sample: !known } : undefined;
}
