// SQL that a program reads from a file beside its source, as in `readFileSync(new URL('a.sql', import.meta.url))`.
// URLs, paths and buffers are all held as text here. The compiler sees to it that they are not mixed up.
import { readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type Node, type Program, sourceOf } from '../compiler/index.js';
import { Unknowable } from '../report.js';
import { madeBy, type Traced } from './traced.js';
import type { Evaluation, Lazy, Value } from './value.js';

const MAX_BYTES = 1 << 20;
/** No other file is opened, so that the check never sends one to the server or quotes it in a message. */
const SQL_FILE = /\.(?:pg|p)?sql$/i;

const pathOf = (location: string): string => (location.startsWith('file:') ? fileURLToPath(location) : location);

/** Node's functions that work out a location. Each gives `undefined` where that depends on the working directory. */
const LOCATORS = new Map<string, (first: string, ...rest: string[]) => string | undefined>([
  ['URL', (url, base) => (base?.startsWith('file:') ? new URL(url, base).href : undefined)],
  ['fileURLToPath', pathOf],
  ['dirname', (path) => dirname(path)],
  ['join', (first, ...rest) => (isAbsolute(first) && rest.length > 0 ? join(first, ...rest) : undefined)],
  ['resolve', (first, ...rest) => (isAbsolute(first) && rest.length > 0 ? resolve(first, ...rest) : undefined)],
]);

const contents = new WeakMap<Program, Map<string, Traced>>();

/** The files of SQL that the program has been found to read so far. */
export const sqlFilesOf = (program: Program): Traced[] => [...(contents.get(program)?.values() ?? [])];

function read(program: Program, fileName: string): Traced {
  const files = contents.get(program) ?? new Map<string, Traced>();
  contents.set(program, files);
  if (!files.has(fileName)) {
    const file = { fileName, text: textOf(fileName) };
    files.set(fileName, {
      text: file.text,
      places: Array.from(file.text.split(''), (_, offset) => ({ file, offset })),
    });
  }
  return files.get(fileName) as Traced;
}

function textOf(fileName: string): string {
  try {
    const stats = statSync(fileName);
    if (stats.isFile() && stats.size <= MAX_BYTES) return readFileSync(fileName, 'utf8');
  } catch {
    // This is no fault of the program: its build may put the file there.
  }
  throw new Unknowable(`Its SQL is in ${fileName}, which is missing, unreadable or larger than 1 MiB.`);
}

/** The value of `import.meta.url`, `import.meta.dirname` or `__dirname`, if the node is one of those. */
export function ownLocation(node: Node): Value | undefined {
  const { fileName } = node.getSourceFile();
  const source = sourceOf(node);
  if (source === 'import.meta.url') return { kind: 'text', text: madeBy(node, pathToFileURL(fileName).href) };
  if (source !== 'import.meta.dirname' && source !== '__dirname') return undefined;
  return { kind: 'text', text: madeBy(node, dirname(fileName)) };
}

/** The value of a call or a `new` expression that locates or reads a file of SQL, if the node is one of those. */
export function fileCall(evaluation: Evaluation, node: Node, args: readonly Lazy[]): Value | undefined {
  const { program } = evaluation;
  const name = node.expression.name ?? node.expression;
  const reads = name.text === 'readFileSync' || name.text === 'readFile';
  const locate = reads ? pathOf : LOCATORS.get(name.text);
  const isUsers = (declaration: Node): boolean => !declaration.getSourceFile().isDeclarationFile;
  if (locate === undefined || program.declarationsOf(name).some(isUsers)) return undefined;
  const values = (reads ? args.slice(0, 1) : args).map((arg) => evaluation.settle(arg));
  const unknown = values.find((value) => value.kind === 'unknown');
  if (unknown) return { ...unknown, node, key: `${unknown.key} ${sourceOf(node)}`, inText: false };
  const [first, ...rest] = values.flatMap((value) => (value.kind === 'text' ? value.text.text : []));
  if (first === undefined || rest.length < values.length - 1) return undefined;
  let location: string | undefined;
  try {
    location = locate(first, ...rest);
  } catch {
    // A URL that is not valid names no file.
  }
  if (location === undefined) return undefined;
  if (!reads) return { kind: 'text', text: madeBy(node, location) };
  return isAbsolute(location) && SQL_FILE.test(location) ? { kind: 'text', text: read(program, location) } : undefined;
}
