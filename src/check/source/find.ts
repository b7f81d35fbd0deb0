// One pass over the project for its calls of pgstruct and its classes.
import { type Node, type Program, type SourceFile, walk } from '../compiler/index.js';
import { decoratorsOf } from './class-fields.js';
import { isLibraryFile, libraryFunction } from './library.js';
import type { Wrapper } from './value.js';

/** The calls that take SQL, by what they make of the rows. */
export const FORMS = {
  select: 'class',
  selectOne: 'class',
  selectFirst: 'class',
  stream: 'class',
  selectValue: 'value',
  selectColumn: 'value',
  selectRecords: 'record',
  streamRecords: 'record',
  exec: 'none',
  exportFile: 'none',
} as const;

const WRITES = [
  'insert',
  'update',
  'upsert',
  'bulkInsert',
  'bulkUpsert',
  'bulkUpdate',
  'bulkDelete',
  'copyInsert',
  'copyUpsert',
] as const;

export type WriteName = (typeof WRITES)[number];

export const isWrite = (name: string): name is WriteName => WRITES.includes(name as WriteName);

/** A call of pgstruct. */
export interface Call {
  readonly node: Node;
  readonly name: keyof typeof FORMS | WriteName | 'loadFile';
  /** The functions through which it gets its arguments, the innermost first. */
  readonly wrappers: readonly Wrapper[];
}

export interface Found {
  readonly calls: Call[];
  /** The names that are given to default exports, as in `import name from …`. */
  readonly defaultImports: Node[];
  readonly mapClassCalls: Node[];
  /** Those with a decorator or a base, which may have a table. */
  readonly classes: Node[];
}

export const RENAMING = ['ImportSpecifier', 'ExportSpecifier', 'BindingElement'];
const HOLDING = ['VariableDeclaration', 'PropertyAssignment', 'PropertyDeclaration', 'Parameter'];

/** Looks through the project's own files. The classes of those in `skip` are left out. */
export function find(program: Program, skip: (file: SourceFile) => boolean): Found {
  const lastName = (node: Node | undefined): string | undefined => {
    if (program.is(node, 'ParenthesizedExpression', 'NonNullExpression')) return lastName(node?.expression);
    if (program.is(node, 'ElementAccessExpression')) return node?.argumentExpression.text;
    return program.is(node, 'PropertyAccessExpression') ? node?.name.text : node?.text;
  };
  const candidates: Node[] = [];
  const classes: Node[] = [];
  const defaultImports: Node[] = [];
  const aliases = new Map<string, string[]>();
  const alias = (from: string | undefined, to: string | undefined): void => {
    if (from !== undefined && to !== undefined && !aliases.get(from)?.push(to)) aliases.set(from, [to]);
  };
  for (const file of program.files.filter(({ fileName }) => !isLibraryFile(fileName))) {
    walk(file, (node) => {
      const kind = program.kind(node);
      if (kind === 'CallExpression' && node.arguments.length > 0) candidates.push(node);
      else if (RENAMING.includes(kind)) alias(node.propertyName?.text, node.name?.text);
      else if (HOLDING.includes(kind)) alias(lastName(node.initializer), node.name.text);
      else if (kind === 'ExportAssignment') alias(lastName(node.expression), 'default');
      else if (kind === 'ImportClause' && node.name) {
        alias('default', node.name.text);
        defaultImports.push(node.name);
      } else if (kind === 'TypeQuery')
        alias(/\w+$/.exec(file.text.slice(node.getStart(), node.end))?.[0], node.parent.name?.text);
      else if (kind === 'ClassDeclaration' && !skip(file)) {
        if (node.heritageClauses?.length || decoratorsOf(program, node).length > 0) classes.push(node);
      }
    });
  }

  // Asking for the type of every callee would cost as much as a type check, so the names narrow them down first.
  const names = new Set([...Object.keys(FORMS), ...WRITES, 'loadFile', 'mapClass']);
  for (const name of names) for (const other of aliases.get(name) ?? []) names.add(other);
  const found: Found = { calls: [], defaultImports, mapClassCalls: [], classes };
  for (const node of candidates.filter(({ expression }) => names.has(lastName(expression) ?? ''))) {
    const name = libraryFunction(program, node.expression) ?? '';
    if (name === 'mapClass') found.mapClassCalls.push(node);
    if (Object.hasOwn(FORMS, name) || isWrite(name) || name === 'loadFile')
      found.calls.push({ node, name: name as Call['name'], wrappers: [] });
  }
  return found;
}
