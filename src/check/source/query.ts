// What one call sends and expects, along one way through its conditions.
import { type Class, mappingOf } from '../../decorators/index.js';
import { type BoundSql, bindSql, type Form, instancesOf, type Match, RECORDS, VALUES } from '../../scan/index.js';
import { numberParameters } from '../../sql/index.js';
import type { Declared, Node, Program } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import type { Classes } from './classes.js';
import { type Call, FORMS } from './find.js';
import { dataOf, textOfFragment } from './library-calls.js';
import { isMutated, typeOfSent } from './mutation.js';
import { attempt, Refusal, refusedAt } from './refusal.js';
import { markNamed, retrace, type Traced } from './traced.js';
import { Argument, type Evaluation, type Lazy, ready, unknowable } from './value.js';

export interface Query {
  /** As it goes to the server. */
  readonly sql: Traced;
  readonly sqlNode: Node;
  /** With an `Argument` for each value. Absent where the values are not known. */
  readonly bound: BoundSql | undefined;
  readonly paramsNode: Node;
  /** Absent for `exec` and `exportFile`. */
  readonly form: Form | Unknowable | undefined;
  /** The type argument of a call without a class. */
  readonly declared: Declared | undefined;
  /** What to advise if the server refuses the SQL. */
  readonly hint?: string | undefined;
}

/** Reads the arguments of a call that takes SQL. Throws a `Refusal` or an `Unknowable` if they cannot be checked further. */
export function queryOf(call: Call, classes: Classes, evaluation: Evaluation): Query {
  const { program } = evaluation;
  const name = call.name as keyof typeof FORMS;
  const args = evaluation.argumentsOf(call.node).map((each) => evaluation.passed(each));
  const target = FORMS[name] === 'class' ? args.shift() : undefined;
  const [, sqlArg, third, options] = args;
  const paramsArg = name === 'exportFile' ? paramsOption(options) : third;
  if (sqlArg === undefined) throw new Unknowable('It is given no SQL.');

  const paramsNode = (paramsArg ?? sqlArg).node;
  const { text, own } = sqlOf(evaluation, classes, sqlArg);
  const params = paramsArg ? paramsOf(evaluation, classes, paramsArg) : { given: undefined };
  let bound: BoundSql | undefined;
  if (params && own) {
    const sql = { text: text.text, values: own.given as unknown[] | undefined };
    bound = refusedAt(paramsNode, () => bindSql(sql, params.given, undefined));
  }
  const { text: numbered, positional } = numberParameters(text.text);
  const sent = bound?.text ?? (positional ? text.text : numbered);

  const plainForm = { value: VALUES, record: RECORDS, none: undefined, class: undefined }[FORMS[name]];
  const form = target ? attempt(() => formOf(evaluation, classes.named(target), target.node, options)) : plainForm;
  if (form instanceof Refusal) throw form;

  return {
    sql: sent === text.text ? text : retrace(markNamed(text), sent),
    sqlNode: sqlArg.node,
    bound,
    paramsNode,
    form,
    declared: target || FORMS[name] === 'none' ? undefined : rowTypeOf(program, call),
  };
}

/** The option `params` of `exportFile`. If the options are not written out, nothing is known of it. */
function paramsOption(options: Lazy | undefined): Lazy | undefined {
  const value = options?.value();
  if (options === undefined || value?.kind === 'constant') return undefined;
  if (value?.kind === 'object') return value.properties.get('params');
  return ready(options.node, { kind: 'array', items: [], sample: true });
}

/** The type of a row or value. A wrapper's type parameter stands for the type that its caller gives it. */
function rowTypeOf(program: Program, { node, name, wrappers }: Call): Declared | undefined {
  const written = node.typeArguments?.[0];
  let type = written ? program.typeNamedBy(written) : inferredFor(program, node, name !== 'selectValue');
  for (const { callee, call } of wrappers) {
    const [declaration] = program.declarationsOfSymbol(type?.symbol);
    const at = [...(callee.typeParameters ?? [])].indexOf(declaration as Node);
    if (at < 0) continue;
    const given = call.typeArguments?.[at];
    const result = program.typeOf(callee).result?.typeArgument;
    if (given) type = program.typeNamedBy(given);
    else if (type === result || type === result?.typeArgument) type = inferredFor(program, call, type !== result);
  }
  return type;
}

/** The `T` of a call that gives `Promise<T>` or `Promise<T[]>`, as the compiler takes it from where the result goes. */
function inferredFor(program: Program, call: Node, isList: boolean): Declared | undefined {
  let { parent } = call;
  while (program.is(parent, 'AwaitExpression', 'ParenthesizedExpression')) parent = parent.parent;
  // As an argument, it would take its type from whichever overload comes first.
  if (!program.is(parent, 'ReturnStatement', 'ArrowFunction', 'VariableDeclaration', 'AsExpression')) return undefined;
  const result = program.typeOf(call).typeArgument;
  return isList ? result?.typeArgument : result;
}

/** Absent where it is not known. */
type Params = { readonly given: object | undefined } | undefined;

function sqlOf(evaluation: Evaluation, classes: Classes, lazy: Lazy): { text: Traced; own: Params } {
  const value = evaluation.settle(lazy);
  if (value.kind === 'text') return { text: value.text, own: { given: undefined } };
  if (value.kind === 'fragment') return { text: textOfFragment(value), own: { given: value.fragment.values } };
  const text = value.kind === 'object' ? value.properties.get('text') : undefined;
  if (value.kind !== 'object' || text === undefined) throw unknowable(lazy.node, value);
  const values = value.properties.get('values');
  const own = values ? paramsOf(evaluation, classes, values) : { given: undefined };
  return { text: sqlOf(evaluation, classes, text).text, own };
}

function paramsOf(evaluation: Evaluation, classes: Classes, lazy: Lazy): Params {
  const { program } = evaluation;
  const argument = (item: Lazy): Argument => {
    const passed = evaluation.passed(item);
    // A wrapper may have ruled out the `null` or `undefined` of its caller's type.
    const isSure =
      passed !== item && !(['null', 'undefined'] as const).some((kind) => program.typeOf(passed.node).has(kind));
    const { node, made } = isSure ? passed : item;
    return new Argument(node, made ? undefined : typeOfSent(program, node));
  };
  const value = lazy.value();
  if (value.kind === 'constant' && value.value === undefined) return { given: undefined };
  if (value.kind === 'array') return value.sample ? undefined : { given: value.items.map(argument) };
  if (value.kind === 'object') {
    return { given: Object.fromEntries([...value.properties].map(([key, each]) => [key, argument(each)])) };
  }
  const declared = program.typeOf(lazy.node);
  const tuple = elementsOfTuple(declared);
  if (tuple) return { given: tuple.map((element) => new Argument(lazy.node, element)) };
  const type = declared.object;
  if (type === undefined || namesNoKeys(type)) return undefined;
  const node = program.declarationsOfSymbol(type.symbol).find((each) => program.is(each, 'ClassDeclaration'));
  if (node === undefined) {
    if (mayHoldMore(program, type)) return undefined;
    return {
      given: Object.fromEntries(type.keys.map((key) => [key, new Argument(lazy.node, type.property(key), key)])),
    };
  }
  const instance = attempt(() => refusedAt(lazy.node, () => instanceOf(classes.forParameters(node), type, lazy.node)));
  return instance instanceof Error ? undefined : { given: instance };
}

function elementsOfTuple(type: Declared): readonly Declared[] | undefined {
  const [member, ...others] = type.members;
  if (member?.kind !== 'array' || others.length > 0) return undefined;
  const lengths = type.property('length')?.members ?? [];
  const isFixed = lengths.length === 1 && lengths.every((each) => 'literal' in each);
  return isFixed ? member.elements : undefined;
}

const namesNoKeys = (type: Declared): boolean => type.hasIndexSignature || type.keys.length === 0;

/** Whether an object may have values under names that its type does not show. */
function mayHoldMore(program: Program, type: Declared, seen: readonly Declared[] = []): boolean {
  const [literal] = program.declarationsOfSymbol(type.symbol);
  if (literal === undefined || !program.is(literal, 'ObjectLiteralExpression')) {
    // A `Readonly<User>` may be an instance, with its scanners and the names of its columns.
    const isField = (node: Node): boolean => program.is(node, 'PropertyDeclaration', 'Parameter');
    return seen.length === 0 && type.keys.some((key) => type.declarationsOf(key).some(isField));
  }
  const { parent, properties } = literal;
  if (program.is(parent, 'VariableDeclaration') && program.is(parent.name, 'Identifier')) {
    if (isMutated(program, parent, parent.name)) return true;
  }
  // The type of a spread drops an index signature.
  return [...properties]
    .filter((each) => program.is(each, 'SpreadAssignment'))
    .flatMap(({ expression }) => program.typeOf(expression).members)
    .some(
      (member) =>
        member.kind === 'object' &&
        !seen.includes(member.type) &&
        (namesNoKeys(member.type) || mayHoldMore(program, member.type, [...seen, member.type])),
    );
}

/** An instance of a stand-in with an `Argument` in each field, also in those of embedded objects. */
function instanceOf(target: Class, type: Declared, node: Node): object {
  const { embedded } = mappingOf(target);
  const fill = (owner: Declared | undefined, prefix: string): object =>
    Object.fromEntries(
      (owner?.keys ?? []).map((key) => {
        const isEmbedded = embedded.some(({ path }) => path.join('.') === prefix + key);
        const inner = owner?.property(key);
        return [key, isEmbedded ? fill(inner?.object, `${prefix}${key}.`) : new Argument(node, inner)];
      }),
    );
  return Object.setPrototypeOf(fill(type, ''), target.prototype);
}

function formOf(evaluation: Evaluation, target: Class, node: Node, options: Lazy | undefined): Form {
  const value = options?.value();
  let match: unknown;
  if (value?.kind === 'object') match = dataOf(evaluation, value.properties.get('match'));
  else if (options && value?.kind !== 'constant') {
    const type = evaluation.program.typeOf(options.node).object;
    if (type === undefined) throw unknowable(options.node, value);
    const members = type.property('match')?.members ?? [];
    const matches = members.map((member) => ('literal' in member ? member.literal : undefined));
    if (matches.length > 0) match = evaluation.choices.choose(`match ${options.node.getStart()}`, matches, false);
  }
  return refusedAt(node, () => instancesOf(target, match as Match | undefined));
}
