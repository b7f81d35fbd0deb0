// Checks that the imports of src/ point down the layout and into a folder through its index, with no cycle.
import { readdirSync } from 'node:fs';
import { join, posix } from 'node:path';
import { isStringLiteral } from 'typescript/ast';
import { API, ModuleKind } from 'typescript/sync';
import { root } from './checkout.js';
import { layoutProblems } from './layout.js';

const source = join(root, 'src');
const files = readdirSync(source, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));

const api = new API({ cwd: root });
const program = api.createProgram(
  files.map((file) => join(source, file)),
  { module: ModuleKind.NodeNext },
);

function importsOf(file: string): string[] {
  const specifiers = program.getSourceFile(join(source, file))?.imports.filter(isStringLiteral) ?? [];
  return specifiers.flatMap(({ text }) => {
    if (/^pgstruct(\/|$)/.test(text)) throw new Error(`${file} imports the package by name. Use a relative path.`);
    return text.startsWith('.') ? [posix.join(posix.dirname(file), text).replace(/\.js$/, '.ts')] : [];
  });
}

const graph = new Map(files.map((file) => [file, importsOf(file)]));
api.close();

const problems = layoutProblems(graph);
for (const problem of problems) console.error(problem);
console.log(`${files.length} files, ${[...graph.values()].flat().length} imports, ${problems.length} problems`);
if (problems.length > 0) process.exitCode = 1;
