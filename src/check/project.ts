import { type Db, perform, type Session } from '../connection/index.js';
import { type Class, tableDeclaredBy } from '../decorators/index.js';
import { withOwnTable } from '../schema/index.js';
import { checkCalls, findingOf, type Setting } from './calls.js';
import { findTsconfig, type Node, openProgram, type Program } from './compiler/index.js';
import { Created } from './created.js';
import { readEnums, tablesWithFewerLabels } from './describe.js';
import { loadParser } from './nulls/index.js';
import { requirePackages } from './packages.js';
import { type Position, type Report, Unknowable } from './report.js';
import { attempt, Classes, find, placeOf, positionOf, Refusal, silenced } from './source/index.js';
import { type ClassFinding, checkTable, hiddenFields } from './tables.js';
import type { Finding } from './verdict.js';

const SILENCED = 'It has a pgstruct-ignore comment.';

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
  readonly #done = new Set<string>();
  readonly #reported = new Set<string>();

  constructor(session: Session) {
    this.#session = session;
  }

  async run(root: string): Promise<void> {
    const shared = {
      session: this.#session,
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

  async #checkProgram(
    program: Program,
    tsconfig: string,
    shared: Pick<Setting, 'session' | 'parse' | 'enums' | 'fewerLabels'>,
  ) {
    const found = find(program, ({ fileName }) => this.#done.has(fileName));
    const classes = new Classes(program, found.mapClassCalls);
    const { strictNullChecks } = program;
    const setting = { ...shared, classes, strictNullChecks, created: new Created(program.files) };
    if (!strictNullChecks && found.calls.length > 0) {
      this.report.warnings.push(`NULLs are not checked, because strictNullChecks is off in ${tsconfig}.`);
    }

    const quiet = silenced(
      program,
      found.calls.map(({ node }) => node),
    );
    for (const node of quiet) this.#skip(node, SILENCED);
    const calls = found.calls.filter(({ node }) => !quiet.has(node));
    for (const [at, { findings, gap }] of (await checkCalls(calls, setting)).entries()) {
      this.#add(findings);
      if (gap) this.#skip(calls[at]?.node as Node, gap);
      else this.report.checked++;
    }

    const mapped = [...classes.mapped.keys()].filter((node) => !this.#done.has(node.getSourceFile().fileName));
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
export function checkProject(db: Db, tsconfig: string, signal: AbortSignal): Promise<Report> {
  return perform(db, { kind: 'other', name: 'checkProject' }, { signal }, async (session) => {
    const check = new ProjectCheck(session);
    await check.run(tsconfig);
    check.report.problems.sort(byPosition);
    check.report.unchecked.sort(byPosition);
    return check.report;
  });
}
