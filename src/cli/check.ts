import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Class, tableDeclaredBy } from '../decorators/index.js';
import { isPlainObject } from '../options.js';
import { checkSchema, withOwnTable } from '../schema/index.js';
import { count, runProjectCheck } from './check-project.js';
import { type Command, EXIT, URL_OPTION, usageError } from './command.js';
import { READ_OPTIONS } from './migrate/settings.js';

/** `pgstruct check`: compares a project's source, or the classes that modules export, with the database. */
export const checkCommand: Command = {
  name: 'check',
  summary: "Compare a project's queries and classes with the database",
  arguments: '[module...]',
  details: [
    'Checks every query, write and declared type in the source, runs none of it, and exits with 1 if it finds a problem.',
    'The project needs the packages typescript and libpg-query.',
    '',
    'Given modules, it checks only the classes with @Table that they export, and needs neither package.',
    'A module is imported, so its top-level code runs. TypeScript is loaded through tsx, if the project has it.',
  ].join('\n'),
  options: {
    ...URL_OPTION,
    project: { value: 'tsconfig', optional: true, help: 'The project (default: tsconfig.json, or jsconfig.json)' },
    migrations: { value: 'dir', help: 'Check against a scratch database built from these' },
    placeholder: READ_OPTIONS.placeholder,
    unchecked: { help: 'List what could not be checked, and why' },
    'max-unchecked': { value: 'n', help: 'Exit with 1 if more calls than this could not be checked' },
    strict: { help: 'Also report what may be wrong without proof, such as a NULL from max()' },
    json: { help: 'Print the result as JSON' },
  },
  async run(context) {
    if (context.flag('project') || context.positionals.length === 0) return runProjectCheck(context);
    const stray = ['migrations', 'placeholder', 'unchecked', 'max-unchecked', 'strict', 'json'].find(context.flag);
    if (stray) throw usageError(`--${stray} goes with --project, and not with a module.`);
    const exported: unknown[] = [];
    for (const file of context.positionals) {
      const found = exportsOf(await load(file)).filter(tableDeclaredBy);
      if (found.length === 0) throw usageError(`${file} exports no class with @Table, so there is nothing to check.`);
      exported.push(...found);
    }
    const classes = withOwnTable([...new Set(exported as Class[])]);
    const problems = await checkSchema(context.pool(), classes, { signal: context.signal });
    for (const { message } of problems) context.print(message);
    const found = problems.length === 0 ? 'no problems' : count(problems.length, 'problem', 'problems');
    context.print(`Checked ${count(classes.length, 'class', 'classes')}: ${found}.`);
    return problems.length === 0 ? EXIT.ok : EXIT.failed;
  },
};

async function load(file: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw usageError(`There is no file ${file}.`);
  const isTypeScript = /\.[cm]?tsx?$/.test(path);
  const hasTsx = isTypeScript && !hasLoader() && (await registerTsx(path));
  try {
    return await import(pathToFileURL(path).href);
  } catch (error) {
    // A Node that strips types takes the file, and then stumbles over its decorators.
    const unread = error instanceof SyntaxError || Object(error).code === 'ERR_UNKNOWN_FILE_EXTENSION';
    if (!isTypeScript || hasTsx || !unread) throw error;
    throw usageError(
      `Node cannot load ${file} by itself (${(error as Error).message}).\n` +
        'Install tsx in the project, name a loader in NODE_OPTIONS, or check the compiled JavaScript.',
    );
  }
}

/** Whether Node was started with something that may be the user's own choice of compiler. */
function hasLoader(): boolean {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' ');
  return /(^|\s)(--import|--loader|--experimental-loader|--require|-r)[\s=]/.test(flags);
}

async function registerTsx(from: string): Promise<boolean> {
  let loader: string;
  try {
    loader = createRequire(from).resolve('tsx');
  } catch {
    return false;
  }
  await import(pathToFileURL(loader).href);
  return true;
}

/** A default export may be a list or an object of classes. So is what a CommonJS module gives. */
function exportsOf(module: Record<string, unknown>): unknown[] {
  const nested = Array.isArray(module.default) || isPlainObject(module.default) ? Object.values(module.default) : [];
  return [...Object.values(module), ...nested];
}
