// Calls of `sql`, `Wildcard` and the like are made for real, with stand-ins for the classes and the values.
import { type Class, mappingOf } from '../../decorators/index.js';
import { Fields, type Fragment, PARAMETER, sql, Template, Wildcard } from '../../wildcard/index.js';
import type { Declared, Node } from '../compiler/index.js';
import type { LibraryCall } from './evaluator.js';
import { typeOfSent } from './mutation.js';
import { refusedAt } from './refusal.js';
import { concat, literalText, madeBy, retrace, type Traced } from './traced.js';
import { Argument, type Evaluation, excerpt, isFragment, type Lazy, ready, unknowable, type Value } from './value.js';

type FragmentValue = Extract<Value, { kind: 'fragment' }>;

/** The JavaScript value of an expression that is only data. */
export function dataOf(evaluation: Evaluation, lazy: Lazy | undefined): unknown {
  if (lazy === undefined) return undefined;
  const value = evaluation.settle(lazy);
  if (value.kind === 'text') return value.text.text;
  if (value.kind === 'constant') return value.value;
  if (value.kind === 'array' && !value.sample) return value.items.map((item) => dataOf(evaluation, item));
  if (value.kind !== 'object') throw unknowable(lazy.node, value);
  return Object.fromEntries([...value.properties].map(([key, item]) => [key, dataOf(evaluation, item)]));
}

/** A fragment or a parameter, as the library takes it and as it shows in the pattern. */
interface Item {
  readonly given: unknown;
  readonly pattern: Traced;
}

function parameter(evaluation: Evaluation, node: Node, type: Declared | undefined, value: Value): Item {
  if (type?.members.some(isFragment)) throw unknowable(node, value);
  if (!type || type.has('any')) evaluation.choices.guess ??= `${excerpt(node)} may be a value or a fragment`;
  return { given: new Argument(node, type), pattern: madeBy(node, PARAMETER) };
}

function itemOf(evaluation: Evaluation, lazy: Lazy): Item {
  const { program } = evaluation;
  const type = program.typeOf(lazy.node);
  if (!lazy.made && !type.has('any') && !type.members.some(isFragment)) {
    return { given: new Argument(lazy.node, typeOfSent(program, lazy.node)), pattern: madeBy(lazy.node, PARAMETER) };
  }
  const value = lazy.value();
  if (value.kind === 'fragment') return { given: value.fragment, pattern: value.pattern };
  if (value.kind !== 'unknown')
    return { given: new Argument(lazy.node, undefined), pattern: madeBy(lazy.node, PARAMETER) };
  // A cast to `any` is a way to say that the type is not to be checked.
  const origin = program.typeOf(value.node);
  return parameter(evaluation, value.node, type.has('any') && !origin.members.some(isFragment) ? type : origin, value);
}

/** `pattern` lacks the white space that the library may have added. */
function fragmentValue(fragment: Fragment, pattern: Traced): FragmentValue {
  return { kind: 'fragment', fragment, pattern };
}

const plain = (node: Node, fragment: Fragment): FragmentValue => fragmentValue(fragment, madeBy(node, fragment.text));

const templates = new WeakMap<Node, TemplateStringsArray>();

function tagged(evaluation: Evaluation, node: Node, args: Lazy[]): FragmentValue {
  const { head = node.template, templateSpans = [] } = node.template;
  const pieces = [head, ...templateSpans.map((span) => span.literal)].map(literalText);
  const texts = pieces.map(({ text }) => text);
  const strings = templates.get(node) ?? (Object.defineProperty(texts, 'raw', { value: texts }) as never);
  templates.set(node, strings);
  const { commented } = Template.of(strings);
  const items = args.map((arg, at) => (commented[at] ? undefined : itemOf(evaluation, arg)));
  const pattern = concat(pieces.flatMap((piece, at) => (items[at] ? [piece, items[at].pattern] : [piece])));
  return fragmentValue(sql(strings, ...items.map((item) => item?.given)), pattern);
}

function listOf(evaluation: Evaluation, list: Lazy): Item[] {
  const value = list.value();
  if (value.kind !== 'array' || value.sample) evaluation.choices.guess ??= `${excerpt(list.node)} may have any length`;
  if (value.kind === 'array') return value.items.map((item) => itemOf(evaluation, item));
  const [member, ...more] = evaluation.program.typeOf(list.node).values;
  if (member?.kind !== 'array' || more.length > 0) throw unknowable(list.node, value);
  return [parameter(evaluation, list.node, member.elements.length === 1 ? member.elements[0] : undefined, value)];
}

function joined(evaluation: Evaluation, node: Node, [list, separator]: Lazy[]): FragmentValue {
  if (list === undefined) throw unknowable(node);
  const items = listOf(evaluation, list);
  const value = separator?.value();
  const given = value?.kind === 'fragment' ? value.fragment : (dataOf(evaluation, separator) as string | undefined);
  const between = value?.kind === 'fragment' ? value.pattern : madeBy(node, sql.join([sql``, sql``], given).text);
  const pattern = concat(items.flatMap((item, at) => (at > 0 ? [between, item.pattern] : [item.pattern])));
  return fragmentValue(
    sql.join(
      items.map((item) => item.given),
      given,
    ),
    pattern,
  );
}

/** Any field may be asked for, though the program need not ask for each. */
function fieldOf(evaluation: Evaluation, target: Class, field: Lazy): string {
  const value = evaluation.settle(field, false);
  if (value.kind !== 'unknown') return dataOf(evaluation, ready(field.node, value)) as string;
  const fields = mappingOf(target).columns.map((column) => column.field);
  return evaluation.choices.choose(`${value.key} of ${JSON.stringify(fields)}`, fields, false);
}

/** The SQL of a fragment, with its parameters numbered. */
export const textOfFragment = ({ pattern, fragment }: FragmentValue): Traced => retrace(pattern, fragment.text);

/** Evaluates the library's calls, given a way to the stand-in of a class. */
export function libraryCalls(classOf: (lazy: Lazy) => Class): LibraryCall {
  return (evaluation, name, node, args) =>
    refusedAt(node, (): Value | undefined => {
      const data = <T>(at: number): T => dataOf(evaluation, args[at]) as T;
      const text = (made: string): Value => ({ kind: 'text', text: madeBy(node, made) });
      if (/^(?:Table|Column|Json|Composite|Embedded|Joined|Ignore)$/.test(name))
        return { kind: 'decorator', name, args };
      if (name === 'sql') return node.template && tagged(evaluation, node, args);
      const [first, second] = args;
      if (first === undefined) return undefined;
      switch (name) {
        case 'mapClass':
          return first.value();
        case 'Wildcard':
          return text(Wildcard(classOf(first), data(1)));
        case 'Fields':
          return { kind: 'array', items: Fields(classOf(first)).map((field) => ready(node, text(field))) };
        case 'sql.wildcard':
          return plain(node, sql.wildcard(classOf(first), data(1)));
        case 'sql.column':
          return (
            second && plain(node, sql.column(classOf(first), fieldOf(evaluation, classOf(first), second), data(2)))
          );
        case 'sql.identifier':
          return plain(node, sql.identifier(...args.map((_, at) => data<string>(at))));
        case 'sql.join':
          return joined(evaluation, node, args);
        case 'sql.unsafe': {
          const value = evaluation.settle(first);
          if (value.kind !== 'text') throw unknowable(first.node, value);
          return fragmentValue(sql.unsafe(value.text.text), value.text);
        }
        default:
          return undefined;
      }
    });
}
