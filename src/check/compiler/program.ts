import { Declared } from './declared.js';
import type { Adapter, Node, SourceFile, TsSymbol } from './types.js';

const ES2022 = 9;
/** `module: node16` and its successors, each of which implies a target of ES2022 or later. */
const NODE_MODULES = { first: 100, last: 199 };

/** A project's source and types, the same under every version of the compiler. */
export class Program {
  /** The project's own code: no declaration files, and nothing that is installed. */
  readonly files: readonly SourceFile[];
  readonly references: readonly string[];
  readonly strictNullChecks: boolean;
  /** Whether a field without an initializer exists on a new instance. */
  readonly definesFields: boolean;
  readonly legacyDecorators: boolean;
  readonly #adapter: Adapter;
  readonly #kinds: string[] = [];
  readonly #declarations = new Map<Node | TsSymbol, readonly Node[]>();
  readonly #types = new Map<Node, Declared>();

  constructor(adapter: Adapter, major: number) {
    this.#adapter = adapter;
    for (const [name, kind] of Object.entries(adapter.enums.SyntaxKind)) {
      if (typeof kind === 'number' && !/^(?:First|Last)[A-Z]/.test(name)) this.#kinds[kind] ??= name;
    }
    this.files = adapter.fileNames
      .filter((name) => !/\/node_modules\/|\.d\.[cm]?ts$|\.json$/.test(name))
      .flatMap((name) => adapter.sourceFile(name) ?? []);
    this.references = adapter.references;
    const { target, module = 0, strict, strictNullChecks, useDefineForClassFields } = adapter.options;
    const modernByDefault = major >= 6 || (module >= NODE_MODULES.first && module <= NODE_MODULES.last);
    this.definesFields = useDefineForClassFields ?? (target === undefined ? modernByDefault : target >= ES2022);
    this.strictNullChecks = strictNullChecks ?? strict ?? major >= 6;
    this.legacyDecorators = adapter.options.experimentalDecorators === true;
  }

  /** The name of a node's `SyntaxKind`, or of a token's. */
  kind(node: Node | number | undefined): string {
    return this.#kinds[typeof node === 'object' ? node.kind : (node ?? -1)] ?? '';
  }

  is(node: Node | undefined, ...kinds: string[]): boolean {
    return kinds.includes(this.kind(node));
  }

  hasModifier(node: Node, ...keywords: string[]): boolean {
    return node.modifiers?.some((modifier) => this.is(modifier, ...keywords)) ?? false;
  }

  /** Whether a variable or a binding in one is declared with `const`. */
  isConst(declaration: Node): boolean {
    let list = declaration;
    while (this.is(list, 'BindingElement', 'ObjectBindingPattern', 'VariableDeclaration')) list = list.parent;
    return this.is(list, 'VariableDeclarationList') && (list.flags & (this.#adapter.enums.NodeFlags.Const ?? 0)) !== 0;
  }

  /** Where a name is declared, through any imports and exports. */
  declarationsOf(name: Node): readonly Node[] {
    let found = this.#declarations.get(name);
    if (found === undefined) {
      const { checker } = this.#adapter;
      const symbol = this.is(name.parent, 'ShorthandPropertyAssignment')
        ? checker.getShorthandAssignmentValueSymbol(name.parent)
        : checker.getSymbolAtLocation(name);
      found = this.declarationsOfSymbol(symbol);
      this.#declarations.set(name, found);
    }
    return found;
  }

  declarationsOfSymbol(symbol: TsSymbol | undefined): readonly Node[] {
    if (symbol === undefined) return [];
    let found = this.#declarations.get(symbol);
    if (found === undefined) {
      const { checker, enums } = this.#adapter;
      const isAlias = symbol.flags & (enums.SymbolFlags.Alias ?? 0);
      found = this.#adapter.declarationsOf(isAlias ? checker.getAliasedSymbol(symbol) : symbol);
      this.#declarations.set(symbol, found);
    }
    return found;
  }

  /** The type of an expression where it stands, or of the instances of a class declaration. */
  typeOf(node: Node): Declared {
    const type = this.#types.get(node) ?? Declared.of(this.#adapter, this.#adapter.checker.getTypeAtLocation(node));
    this.#types.set(node, type);
    return type;
  }

  /** The type that a type annotation names. */
  typeNamedBy(node: Node): Declared {
    return Declared.of(this.#adapter, this.#adapter.checker.getTypeFromTypeNode(node));
  }

  close(): void {
    this.#adapter.close();
  }
}

/** Visits a node and all below it, in source order. */
export function walk(root: Node, visit: (node: Node) => void): void {
  // Not by recursion, which a long chain of `+` would overflow.
  for (const stack = [root]; stack.length > 0; ) {
    const node = stack.pop() as Node;
    const children: Node[] = [];
    visit(node);
    node.forEachChild((child) => void children.push(child));
    for (const child of children.reverse()) stack.push(child);
  }
}

/** A node as it is written. */
export function sourceOf(node: Node): string {
  return node.getSourceFile().text.slice(node.getStart(), node.end);
}
