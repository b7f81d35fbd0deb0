import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isIdentifier, isSourceFile, isVariableDeclaration, type Node } from 'typescript/ast';
import { API, type Checker, type Symbol as Declared, ModuleKind, SymbolFlags } from 'typescript/sync';
import { entries, root, run, tool } from './checkout.js';

/** Where the listing is committed. */
export const LISTING = join(root, 'test/public-api.txt');

/** Builds the declarations and lists each entry's exports, then the types that their signatures lead to. */
export function listPublicApi(): string {
  // Inside the checkout, so that the declarations find their dependencies.
  mkdirSync(join(root, '.scratch'), { recursive: true });
  const built = mkdtempSync(join(root, '.scratch/api-'));
  const api = new API({ cwd: root });
  try {
    run(tool('tsc'), ['--emitDeclarationOnly', '--outDir', built]);
    const files = entries().map(({ types }) => join(built, types));
    const program = api.createProgram(files, { module: ModuleKind.NodeNext, types: ['node'] });
    const { checker } = program.getProject();
    const reader = new DeclarationReader(checker, built);

    const sections = entries().map(({ name, types }) => {
      const module = checker.getSymbolAtLocation(program.getSourceFile(join(built, types)) as Node) as Declared;
      const exported = checker.getExportsOfModule(module).map((symbol) => reader.describe(symbol));
      return section(name, exported);
    });
    return [...sections, section('Not exported, but part of the signatures above', reader.describeRest())].join('\n');
  } finally {
    api.close();
    rmSync(built, { recursive: true });
  }
}

function section(title: string, descriptions: string[]): string {
  return `# ${title}\n\n${descriptions.sort().join('\n\n')}\n`;
}

class DeclarationReader {
  readonly #checker: Checker;
  readonly #folder: string;
  readonly #described = new Set<Declared>();
  readonly #mentioned = new Set<Declared>();

  constructor(checker: Checker, folder: string) {
    this.#checker = checker;
    this.#folder = folder;
  }

  /** The name, and then the text of each declaration, without comments. */
  describe(symbol: Declared): string {
    const target = this.#resolve(symbol);
    this.#described.add(target);
    const texts = target.declarations.map((handle) => {
      const node = handle.resolve() as Node;
      if (!this.#isOurs(node)) return 'from a dependency';
      this.#noteMentions(node);
      return node
        .getText()
        .replace(/^(export )?(declare )?/, '')
        .replace(/^\s*\/\*\*[\s\S]*?\*\/\n/gm, '');
    });
    return `## ${symbol.name}\n${texts.join('\n')}`;
  }

  /** Describes our declarations that those described so far mention, directly or not. */
  describeRest(): string[] {
    const descriptions: string[] = [];
    // The set grows during the loop, which then visits the additions too.
    for (const symbol of this.#mentioned) {
      if (!this.#described.has(symbol)) descriptions.push(this.describe(symbol));
    }
    return descriptions;
  }

  #noteMentions(node: Node): void {
    const symbol = isIdentifier(node) ? this.#checker.getSymbolAtLocation(node) : undefined;
    if (symbol) {
      const target = this.#resolve(symbol);
      const declaration = target.declarations[0]?.resolve();
      if (declaration && this.#isOurs(declaration) && isTopLevel(declaration)) this.#mentioned.add(target);
    }
    node.forEachChild((child) => this.#noteMentions(child));
  }

  #resolve(symbol: Declared): Declared {
    return symbol.flags & SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol;
  }

  #isOurs(node: Node): boolean {
    return node.getSourceFile().fileName.startsWith(this.#folder);
  }
}

function isTopLevel(declaration: Node): boolean {
  const statement = isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
  return statement.parent !== undefined && isSourceFile(statement.parent);
}
