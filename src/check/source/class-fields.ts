// What a class's own body puts on a new instance.
import { type Declared, type Node, type Program, walk } from '../compiler/index.js';

export interface Field {
  readonly node: Node;
  /** `absent`: only declared. `hidden`: absent only because of how the project is compiled. */
  state: 'value' | 'function' | 'accessor' | 'absent' | 'hidden';
  /** Whether the class itself gives it a value. */
  initialized?: boolean;
}

export function decoratorsOf(program: Program, node: Node): Node[] {
  return [...(node.modifiers ?? [])].filter((each) => program.is(each, 'Decorator')).map((each) => each.expression);
}

/** The expression behind `extends`. */
export function baseOf(program: Program, node: Node): Node | undefined {
  return node.heritageClauses?.find(({ token }) => program.kind(token) === 'ExtendsKeyword')?.types[0]?.expression;
}

function stateOf(program: Program, member: Node): Field['state'] {
  if (program.hasModifier(member, 'AccessorKeyword') || !program.is(member, 'PropertyDeclaration')) return 'accessor';
  if (program.hasModifier(member, 'DeclareKeyword', 'AbstractKeyword')) return 'absent';
  if (member.initializer) return holding(program, member.initializer);
  const isDefined =
    program.definesFields ||
    /\.[cm]?jsx?$/.test(member.getSourceFile().fileName) ||
    (!program.legacyDecorators && decoratorsOf(program, member).length > 0);
  return isDefined ? 'value' : 'hidden';
}

function holding(program: Program, value: Node): Field['state'] {
  if (program.is(value, 'StringLiteral', 'NumericLiteral', 'NullKeyword')) return 'value';
  return program.typeOf(value).members.every(({ kind }) => kind === 'function') ? 'function' : 'value';
}

/** The public instance members that could be columns, in the order in which an instance gets them. */
export function fieldsOf(program: Program, owner: Node): Map<string, Field> {
  const fields = new Map<string, Field>();
  const maker = owner.members.find((member) => program.is(member, 'Constructor') && member.body);
  for (const node of maker?.parameters ?? []) {
    const isProperty = program.hasModifier(
      node,
      'PublicKeyword',
      'ProtectedKeyword',
      'PrivateKeyword',
      'ReadonlyKeyword',
    );
    if (isProperty) fields.set(node.name.text, { node, state: 'value', initialized: node.initializer !== undefined });
  }
  for (const node of owner.members) {
    if (!program.is(node, 'PropertyDeclaration', 'GetAccessor', 'SetAccessor')) continue;
    if (program.hasModifier(node, 'StaticKeyword') || program.is(node.name, 'PrivateIdentifier')) continue;
    const { literal } = Object(
      program.is(node.name, 'ComputedPropertyName') && program.typeOf(node.name.expression).members[0],
    );
    const name: string | undefined = literal ?? node.name.text;
    // Of a getter and its setter, either may have the decorator.
    if (name === undefined || (fields.has(name) && decoratorsOf(program, node).length === 0)) continue;
    fields.set(name, { node, state: stateOf(program, node), initialized: node.initializer !== undefined });
  }
  if (maker?.body === undefined) return fields;
  walk(maker.body, ({ kind, left, right, operatorToken }) => {
    if (program.kind(kind) !== 'BinaryExpression' || !program.is(operatorToken, 'EqualsToken')) return;
    if (!program.is(left, 'PropertyAccessExpression') || !program.is(left.expression, 'ThisKeyword')) return;
    const field: Field = fields.get(left.name.text) ?? { node: left, state: 'absent' };
    if (field.state === 'accessor' || !program.is(left.name, 'Identifier')) return;
    field.state = holding(program, right);
    field.initialized = true;
    fields.set(left.name.text, field);
  });
  return fields;
}

/** Whether a constructor leaves it to other code to set properties that are no fields of the class. */
export function setsUnseenFields(
  program: Program,
  owner: Node,
  type: Declared,
  known: (key: string) => boolean,
): boolean {
  let handsOn = false;
  for (const { body } of owner.members.filter((member) => program.is(member, 'Constructor') && member.body)) {
    walk(body as Node, (node) => {
      if (!program.is(node, 'CallExpression')) return;
      handsOn ||= [node.expression.expression, ...node.arguments].some((each) => program.is(each, 'ThisKeyword'));
    });
  }
  const isMethod = (key: string): boolean => type.property(key)?.has('function') ?? false;
  return handsOn && type.keys.some((key) => /^(?!__[@#])[^#]/.test(key) && !known(key) && !isMethod(key));
}
