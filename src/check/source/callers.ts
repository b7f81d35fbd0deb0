// Finds the places where the project uses one of its own functions or methods.
import type { Node, Program } from '../compiler/index.js';
import { type Aliases, namesFor } from './find.js';
import { usesIn } from './mutation.js';

/** One use of a function. */
export interface Use {
  /** The call, or the function's name where it is used in another way. */
  readonly node: Node;
  /** Why the function's arguments cannot be taken from here, if they cannot. */
  readonly obstacle?: string | undefined;
}

const TRANSPARENT = ['ParenthesizedExpression', 'AsExpression', 'SatisfiesExpression', 'NonNullExpression'];
const HOLDERS = ['VariableDeclaration', 'PropertyAssignment', 'PropertyDeclaration'];
const MEMBERS = ['MethodDeclaration', 'PropertyAssignment', 'PropertyDeclaration', 'ShorthandPropertyAssignment'];
/** A name directly under one of these is declared, imported, exported or part of a type. Its value is not used. */
const NOT_A_USE = /Specifier$|Signature$|^(?:ImportClause|BindingElement|ExportAssignment|TypeQuery|QualifiedName)$/;

function outermost(program: Program, node: Node): Node {
  return program.is(node.parent, ...TRANSPARENT) ? outermost(program, node.parent) : node;
}

/** The variable or property whose initial value an expression is. */
function holderOf(program: Program, expression: Node): Node | undefined {
  const node = outermost(program, expression);
  const { parent } = node;
  const isHeld = program.is(parent, ...HOLDERS) && parent.initializer === node && program.is(parent.name, 'Identifier');
  return isHeld ? parent : undefined;
}

/** Whether the class or object that has `member` can stand in for the interface or base class that has `signature`. */
function implementsSignature(program: Program, member: Node, signature: Node): boolean {
  const owner = member.parent;
  const bases = [...(owner.heritageClauses ?? [])].flatMap(({ types }) => [...types]);
  if (bases.some((base) => program.typeOf(base).declarationsOf(member.name.text).includes(signature))) return true;
  const isAbstract = program.is(signature, 'MethodSignature', 'PropertySignature');
  if (!isAbstract || signature.getSourceFile().isDeclarationFile) return false;
  const wanted = program.is(signature.parent, 'TypeLiteral')
    ? program.typeNamedBy(signature.parent)
    : program.typeOf(signature.parent);
  return program.typeOf(owner).isAssignableTo(wanted);
}

export class Callers {
  readonly #program: Program;
  readonly #aliases: Aliases;
  readonly #uses = new Map<Node, Use[]>();

  constructor(program: Program, aliases: Aliases) {
    this.#program = program;
    this.#aliases = aliases;
  }

  /** The uses of a function under any name, also by way of an interface. A function without a name has none. */
  of(callee: Node): Use[] {
    const uses = this.#uses.get(callee) ?? this.#search(callee);
    this.#uses.set(callee, uses);
    return uses;
  }

  #mentions(name: string): Node[] {
    const program = this.#program;
    return program.files.flatMap((file) => (file.text.includes(name) ? usesIn(program, file, name) : []));
  }

  #search(callee: Node): Use[] {
    const program = this.#program;
    const declaration = holderOf(program, callee) ?? callee;
    const isDefault = program.hasModifier(callee, 'DefaultKeyword') || program.is(callee.parent, 'ExportAssignment');
    const names = namesFor(this.#aliases, [declaration.name?.text ?? [], isDefault ? 'default' : []].flat());
    const own = new Set([callee, declaration]);
    const mentions = [...names].flatMap((name) => this.#mentions(name));
    const uses = new Map<Node, Use | undefined>();
    // Each variable or property that turns out to hold the function may make further names refer to it.
    for (let size = 0; size < own.size; ) {
      size = own.size;
      for (const name of mentions.filter((each) => !uses.has(each))) {
        const { parent } = name;
        const isShorthand = program.is(parent, 'ShorthandPropertyAssignment');
        const isMember = program.is(parent, 'PropertyAccessExpression') && parent.name === name;
        if (NOT_A_USE.test(program.kind(parent)) || (parent.name === name && !isMember && !isShorthand)) continue;
        const expression = isMember ? parent : name;
        const link = this.#link(name, expression, own);
        if (link === undefined) continue;
        const holder = isShorthand ? parent : holderOf(program, expression);
        if (holder) own.add(holder);
        uses.set(name, holder ? undefined : this.#use(expression, link));
      }
    }
    return [...uses.values()].flatMap((use) => use ?? []);
  }

  /** Whether a name is sure to stand for the function, or may stand for it or for another. */
  #link(name: Node, expression: Node, own: ReadonlySet<Node>): 'sure' | 'shared' | undefined {
    const program = this.#program;
    const declarations = [
      ...program.declarationsOf(name),
      ...program.declarationsOfSymbol(program.typeOf(expression).symbol),
    ];
    if (declarations.some((each) => own.has(each))) return 'sure';
    const members = [...own].filter((each) => program.is(each, ...MEMBERS));
    const signature = declarations
      .map((each) => (program.is(each, 'FunctionType') ? each.parent : each))
      .find((each) =>
        members.some((member) => member.name.text === each.name?.text && implementsSignature(program, member, each)),
      );
    if (signature === undefined) return undefined;
    const isOther = ({ parent }: Node): boolean =>
      !own.has(parent) &&
      program.is(parent, ...MEMBERS) &&
      parent.name.text === signature.name.text &&
      Boolean(parent.body ?? parent.initializer ?? program.is(parent, 'ShorthandPropertyAssignment')) &&
      (parent === signature || implementsSignature(program, parent, signature));
    return this.#mentions(signature.name.text).some(isOther) ? 'shared' : 'sure';
  }

  #use(expression: Node, link: 'sure' | 'shared'): Use {
    const callee = outermost(this.#program, expression);
    const { parent } = callee;
    if (!this.#program.is(parent, 'CallExpression') || parent.expression !== callee) {
      return {
        node: expression,
        obstacle: 'A function that runs SQL is passed on here, so its arguments are unknown.',
      };
    }
    const obstacle = 'This method has several implementations, and its SQL may be meant for another database.';
    return { node: parent, obstacle: link === 'shared' ? obstacle : undefined };
  }
}
