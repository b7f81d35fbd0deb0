// Tells pgstruct's own exports from anything else of the same name.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Node, Program } from '../compiler/index.js';

const folders = new Map<string, boolean>();

function isPgstruct(folder: string): boolean {
  if (!folders.has(folder)) {
    const manifest = join(folder, 'package.json');
    folders.set(folder, existsSync(manifest) && /"name"\s*:\s*"pgstruct"/.test(readFileSync(manifest, 'utf8')));
  }
  return folders.get(folder) === true;
}

/** Whether a file is of the package, as it is installed or as its source. */
export function isLibraryFile(fileName: string): boolean {
  for (let folder = dirname(fileName); folder !== dirname(folder); folder = dirname(folder)) {
    if (/[\\/]node_modules[\\/]pgstruct$/.test(folder)) return true;
    if (/[\\/](?:dist|src)$/.test(folder) && isPgstruct(dirname(folder))) return true;
  }
  return false;
}

/** The name of the export that these are the declarations of, if it is pgstruct's. */
export function libraryName(program: Program, [declaration]: readonly Node[]): string | undefined {
  const isNamed = program.is(declaration, 'FunctionDeclaration', 'VariableDeclaration', 'InterfaceDeclaration');
  return declaration && isNamed && isLibraryFile(declaration.getSourceFile().fileName)
    ? declaration.name.text
    : undefined;
}

/** The function of pgstruct that an expression is. Its type tells, however it got there. */
export function libraryFunction(program: Program, expression: Node): string | undefined {
  const name = libraryName(program, program.declarationsOfSymbol(program.typeOf(expression).symbol));
  return name === 'SqlTag' ? 'sql' : name;
}
