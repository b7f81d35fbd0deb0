import { findTable, type TableInfo } from '../catalog/index.js';
import { type Db, perform, type Session } from '../connection/index.js';
import { type Class, tableDeclaredBy } from '../decorators/index.js';
import { withOwnTable } from '../schema/index.js';
import { quoteTable, type TableName } from '../sql/index.js';
import { checkCalls } from './calls.js';
import { findTsconfig, type Node, openProgram, type Program } from './compiler/index.js';
import { Created } from './created.js';
import { readEnums, tablesWithFewerLabels } from './describe.js';
import { loadParser } from './nulls/index.js';
import { requirePackages } from './packages.js';
import { type Position, type Report, Unknowable } from './report.js';
import { type Setting, SILENCED } from './setting.js';
import {
  attempt,
  Callers,
  Classes,
  find,
  follow,
  placeOf,
  positionOf,
  Refusal,
  silenced,
  siteOf,
  sqlFilesOf,
} from './source/index.js';
import { type ClassFinding, checkTable, hiddenFields } from './tables.js';
import { type Finding, findingOf } from './verdict.js';

/** Options of `checkProject`. */
export interface CheckOptions {
  readonly signal: AbortSignal;
  /** Also reports what may be wrong without proof, such as a NULL from `max()`. */
  readonly strict: boolean;
}

const isInFunction = ({ parent }: Node): boolean => Boolean(parent && (parent.parameters || isInFunction(parent)));

const byPosition = (a: Position, b: Position): number =>
  a.file === b.file ? a.line - b.line || a.column - b.column : a.file < b.file ? -1 : 1;

/** The absolute path of the tsconfig. Throws if there is none, or if a package that the check needs is missing. */
export function findProject(path: string): string {
  const tsconfig = findTsconfig(path);
  requirePackages(tsconfig);
  return tsconfig;
}

/** The check of a project and of those that it refers to. */
class ProjectCheck {
  readonly report: Report = { problems: [], unchecked: [], checked: 0, classes: 0, warnings: [] };
  readonly #session: Session;
  readonly #strict: boolean;
  readonly #tables = new Map<string, TableInfo | undefined>();
  readonly #done = new Set<string>();
  readonly #reported = new Set<string>();

  constructor(session: Session, strict: boolean) {
    this.#strict = strict;
    this.#session = session;
  }

  async run(root: string): Promise<void> {
    const shared = {
      session: this.#session,
      strict: this.#strict,
      findTable: (name: TableName) => this.#findTable(name),
      parse: await loadParser(root),
      enums: await readEnums(this.#session),
      fewerLabels: await tablesWithFewerLabels(this.#session),
    };
    const tsconfigs = new Set([root]);
    for (const tsconfig of tsconfigs) {
      const program = await openProgram(tsconfig);
      try {
        await this.#checkProgram(program, tsconfig, shared);
        for (const reference of program.references) tsconfigs.add(findTsconfig(reference));
      } finally {
        program.close();
      }
    }
  }

  async #findTable(name: TableName): Promise<TableInfo | undefined> {
    const key = quoteTable(name);
    if (!this.#tables.has(key)) this.#tables.set(key, await findTable(this.#session, name));
    return this.#tables.get(key);
  }

  async #checkProgram(
    program: Program,
    tsconfig: string,
    shared: Pick<Setting, 'session' | 'strict' | 'findTable' | 'parse' | 'enums' | 'fewerLabels'>,
  ) {
    const isDone = (node: Node): boolean => this.#done.has(node.getSourceFile().fileName);
    const found = find(program, ({ fileName }) => this.#done.has(fileName));
    const classes = new Classes(program, found.mapClassCalls);
    const { strictNullChecks } = program;
    if (!strictNullChecks && !found.calls.every(({ node }) => isDone(node))) {
      this.report.warnings.push(`NULLs are not checked, because strictNullChecks is off in ${tsconfig}.`);
    }

    // A wrapper in a project that is done may have further callers in this one.
    const callers = new Callers(program, found.defaultImports);
    const calls = found.calls
      .filter(({ node }) => !isDone(node) || isInFunction(node))
      .flatMap((call) => follow(call, classes, callers, this.#strict))
      .filter((call) => !isDone(siteOf(call)));
    const created = new Created([...program.files, ...sqlFilesOf(program)]);
    const setting = { ...shared, program, classes, strictNullChecks, created };
    for (const [site, { findings, gap }] of await checkCalls(calls, setting)) {
      this.#add(findings);
      if (gap) this.#skip(site, gap);
      else this.report.checked++;
    }

    const mapped = [...classes.mapped.keys()].filter((node) => !isDone(node));
    await this.#checkClasses(program, [...new Set([...found.classes, ...mapped])], setting);
    for (const { fileName } of program.files) this.#done.add(fileName);
  }

  async #checkClasses(program: Program, nodes: readonly Node[], setting: Setting): Promise<void> {
    const { classes } = setting;
    const isQuiet = (node: Node): boolean => silenced(program, [node]).size > 0;
    const add = (findings: readonly ClassFinding[]): void => this.#add(findings.filter(({ node }) => !isQuiet(node)));
    const candidates = new Map<Class, Node>();
    for (const node of nodes.filter((each) => classes.mayHaveTable(each))) {
      const target = isQuiet(node) ? new Unknowable(SILENCED) : attempt(() => classes.standIn(node));
      if (target instanceof Refusal) this.#add([findingOf(target)]);
      else if (target instanceof Unknowable) this.#skip(node.name ?? node, target.message);
      else if (tableDeclaredBy(target)) candidates.set(target, node);
    }
    for (const target of withOwnTable([...candidates.keys()])) {
      const node = candidates.get(target) as Node;
      // An abstract class has no instances to write.
      if (program.hasModifier(node, 'AbstractKeyword')) continue;
      try {
        add(await checkTable(target, setting));
        this.report.classes++;
      } catch (error) {
        if (error instanceof Refusal) this.#add([findingOf(error)]);
        else if (error instanceof Unknowable) this.#skip(node.name ?? node, error.message);
        else throw error;
      }
    }
    for (const target of classes.constructed) add(hiddenFields(target, classes));
  }

  #add(findings: readonly Finding[]): void {
    for (const { place, code, message } of findings) {
      const problem = { ...positionOf(place), code, message: message.replaceAll('\n', ' ') };
      // A mistake in a constant or a class comes up in every call that uses it.
      const key = JSON.stringify(problem);
      if (!this.#reported.has(key)) this.report.problems.push(problem);
      this.#reported.add(key);
    }
  }

  #skip(node: Node, reason: string): void {
    this.report.unchecked.push({ ...positionOf(placeOf(node)), reason: reason.replaceAll('\n', ' ') });
  }
}

/** Checks the calls and classes of a project against a database. It runs neither the program nor its statements. */
export function checkProject(db: Db, tsconfig: string, { signal, strict }: CheckOptions): Promise<Report> {
  return perform(db, { kind: 'other', name: 'checkProject' }, { signal }, async (session) => {
    const check = new ProjectCheck(session, strict);
    await check.run(tsconfig);
    check.report.problems.sort(byPosition);
    check.report.unchecked.sort(byPosition);
    return check.report;
  });
}
