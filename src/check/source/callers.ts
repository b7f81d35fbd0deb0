// Finds the places where the project uses one of its own functions or methods.
import { type Node, type Program, sourceOf } from '../compiler/index.js';
import { RENAMING } from './find.js';
import { usesIn } from './mutation.js';

/** One use of a function. */
export interface Use {
  /** The call, or the function's name where it is used in another way. */
  readonly node: Node;
  /** Why the function's arguments cannot be taken from here, if they cannot. */
  readonly obstacle?: string | undefined;
}

const PASSED_ON = 'A function that runs SQL is used here in a way that does not show its arguments.';
const SHARED = 'This method has several implementations, and its SQL may be meant for another database.';

const TRANSPARENT = ['ParenthesizedExpression', 'AsExpression', 'SatisfiesExpression', 'NonNullExpression'];
const HOLDERS = ['VariableDeclaration', 'PropertyAssignment', 'PropertyDeclaration'];
const MEMBERS = ['MethodDeclaration', 'PropertyAssignment', 'PropertyDeclaration', 'ShorthandPropertyAssignment'];
const SIGNATURES = ['MethodSignature', 'PropertySignature', 'MethodDeclaration', 'PropertyDeclaration'];
/** A name directly under one of these is imported, unpacked or part of a type. Its value is not used. */
const NOT_A_USE = /^(?:ImportSpecifier|BindingElement|TypeQuery|QualifiedName)$/;

function outermost(program: Program, node: Node): Node {
  return program.is(node.parent, ...TRANSPARENT) ? outermost(program, node.parent) : node;
}

/** The variable or property whose initial value an expression is, or the CommonJS export that it is assigned to. */
function holderOf(program: Program, expression: Node): Node | undefined {
  const node = outermost(program, expression);
  const { parent } = node;
  if (parent.right === node && /^(?:module\.)?exports\.\w+$/.test(sourceOf(parent.left))) return parent.left;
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

/** Whether a name is sure to stand for the function, or may stand for it or for another. */
type Link = 'sure' | 'shared' | undefined;

/**
 * The search for one function. It starts at the function's own name, and goes on to each name that it is exported,
 * imported or stored under. Asking the compiler is slow, so a name is looked for only where it can be seen.
 */
class Search {
  readonly uses: Use[] = [];
  readonly #program: Program;
  readonly #defaultImports: readonly Node[];
  /** The function, and the variables and properties that hold it. */
  readonly #own = new Set<Node>();
  readonly #searched = new Set<string>();
  readonly #used = new Set<Node>();
  readonly #signatures = new Map<Node, Link>();

  constructor(program: Program, defaultImports: readonly Node[], callee: Node) {
    this.#program = program;
    this.#defaultImports = defaultImports;
    this.#hold(callee);
    const holder = holderOf(program, callee);
    if (holder) this.#hold(holder);
    if (program.is(callee.parent, 'ExportAssignment')) this.#asProperty('default');
  }

  #hold(declaration: Node): void {
    const program = this.#program;
    if (this.#own.has(declaration)) return;
    this.#own.add(declaration);
    // What was not known to refer to the function before may do so now.
    this.#searched.clear();
    this.#signatures.clear();
    const statement = program.is(declaration, 'VariableDeclaration') ? declaration.parent.parent : declaration;
    const isVariable = program.is(declaration, 'VariableDeclaration', 'FunctionDeclaration', 'FunctionExpression');
    const { name } = declaration;
    if (program.hasModifier(statement, 'DefaultKeyword')) this.#asProperty('default');
    else if (name?.text && (!isVariable || program.hasModifier(statement, 'ExportKeyword')))
      this.#asProperty(name.text);
    if (name && isVariable) this.#asVariable(name);
  }

  #isNew(key: string): boolean {
    return !this.#searched.has(key) && Boolean(this.#searched.add(key));
  }

  #mentions(name: string): Node[] {
    const program = this.#program;
    return program.files.flatMap((file) => (file.text.includes(name) ? usesIn(program, file, name) : []));
  }

  /** Looks through all files for an export or a property. */
  #asProperty(text: string): void {
    const program = this.#program;
    if (!this.#isNew(text)) return;
    const imported = text === 'default' ? [...this.#defaultImports] : [];
    for (const name of this.#mentions(text)) {
      const { parent } = name;
      if (program.is(parent, 'PropertyAccessExpression') && parent.name === name) this.#visit(name, parent);
      if (!program.is(parent, ...RENAMING) || (parent.propertyName ?? parent.name) !== name) continue;
      if (program.is(parent, 'ExportSpecifier')) this.#asProperty(parent.name.text);
      else if (program.is(parent.name, 'Identifier')) imported.push(parent.name);
    }
    for (const name of imported) if (this.#link(name)) this.#asVariable(name);
  }

  /** Looks for a variable through the file that declares it. */
  #asVariable(declared: Node): void {
    const program = this.#program;
    const file = declared.getSourceFile();
    if (!this.#isNew(`${file.fileName} ${declared.text}`)) return;
    for (const name of usesIn(program, file, declared.text)) {
      const { parent } = name;
      if (program.is(parent, 'ExportSpecifier')) this.#asProperty(parent.name.text);
      else if (program.is(parent, 'ExportAssignment')) this.#asProperty('default');
      else if (program.is(parent, 'ShorthandPropertyAssignment')) {
        if (this.#link(name)) this.#hold(parent);
      } else if (parent.name !== name && !NOT_A_USE.test(program.kind(parent))) this.#visit(name, name);
    }
  }

  #visit(name: Node, expression: Node): void {
    const program = this.#program;
    const link = !this.#used.has(name) && !this.#own.has(expression) && this.#link(name);
    if (!link) return;
    this.#used.add(name);
    const holder = holderOf(program, expression);
    const callee = outermost(program, expression);
    const { parent } = callee;
    if (holder && link === 'sure') this.#hold(holder);
    else if (!program.is(parent, 'CallExpression') || parent.expression !== callee)
      this.uses.push({ node: expression, obstacle: PASSED_ON });
    else this.uses.push({ node: parent, obstacle: link === 'shared' ? SHARED : undefined });
  }

  #link(name: Node): Link {
    const program = this.#program;
    let declarations = program.declarationsOf(name);
    const [first] = declarations;
    if (first && program.is(first, 'BindingElement')) {
      const owner = program.typeOf(first.parent.parent.initializer ?? first.parent).object;
      const properties = owner?.declarationsOf((first.propertyName ?? first.name).text) ?? [];
      declarations = [...properties, ...program.declarationsOfSymbol(program.typeOf(name).symbol)];
    }
    const isOwn = (each: Node): boolean => this.#own.has(each) || this.#own.has(each.expression ?? each.left);
    return declarations.some(isOwn) ? 'sure' : declarations.map((each) => this.#linkBySignature(each)).find(Boolean);
  }

  /** What a use of a member of an interface or a base class has to do with the function. */
  #linkBySignature(signature: Node): Link {
    const program = this.#program;
    if (!program.is(signature, ...SIGNATURES) || this.#signatures.has(signature))
      return this.#signatures.get(signature);
    const { text } = signature.name;
    const isImplementation = (member: Node): boolean =>
      program.is(member, ...MEMBERS) &&
      member.name.text === text &&
      Boolean(member.body ?? member.initializer ?? program.is(member, 'ShorthandPropertyAssignment')) &&
      (member === signature || implementsSignature(program, member, signature));
    const isShared = (): boolean =>
      this.#mentions(text).some(({ parent }) => !this.#own.has(parent) && isImplementation(parent));
    const link = [...this.#own].some(isImplementation) ? (isShared() ? 'shared' : 'sure') : undefined;
    this.#signatures.set(signature, link);
    return link;
  }
}

export class Callers {
  readonly #program: Program;
  readonly #defaultImports: readonly Node[];
  readonly #uses = new Map<Node, Use[]>();

  /** `defaultImports` are the names that the project gives to default exports. */
  constructor(program: Program, defaultImports: readonly Node[]) {
    this.#program = program;
    this.#defaultImports = defaultImports;
  }

  /** The uses of a function under any name, also by way of an interface. A function without a name has none. */
  of(callee: Node): Use[] {
    const uses = this.#uses.get(callee) ?? new Search(this.#program, this.#defaultImports, callee).uses;
    this.#uses.set(callee, uses);
    return uses;
  }
}
