import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { invalidArgument } from '../errors.js';
import { invalidMigration } from './errors.js';
import { type FileMigration, type Program, readFolder, sameVersion } from './files/index.js';
import { checkOptions, MIGRATION_FIELDS, targetsOf } from './options.js';
import {
  fillPlaceholders,
  holdsTime,
  isBlankByDesign,
  readSections,
  type Script,
  type Sections,
  toPlaceholders,
} from './script/index.js';
import { normalizeText } from './text-file.js';
import type { MigrateOptions, Migration, MigrationDb, MigrationSource } from './types.js';
import { indexByVersion, inVersionOrder, isRepeatable, requireTarget, requireVersion, versionKey } from './version.js';
import { warnPassedOver } from './warnings.js';

/** Stored in the history, so it can never change. */
export const DEFAULT_NAMESPACE = 'default';

/** A direction that is a function. */
export interface CodeBody {
  readonly label: string;
  readonly run: (db: MigrationDb) => unknown;
  readonly transaction: boolean;
}

/** What one direction of a migration does. */
export type Body = Script | CodeBody;

/** A migration from a file or from code, in one form. */
export interface Loaded extends Pick<Migration, 'check' | 'repair'> {
  readonly version: string;
  readonly name: string;
  readonly up: Body;
  readonly down: Body | undefined;
  /** Whether the bodies' labels are paths. */
  readonly inFiles: boolean;
  /** Whether `/stop` forbids the rollback. */
  readonly stop: boolean;
  readonly background: boolean;
  readonly snapshot: boolean;
  /** Whether a repeatable migration runs even if it has not changed. */
  readonly always?: boolean;
  /** Of the up SQL. A function has none: its text changes with every bundler. */
  readonly checksum: string | null;
  /** What a row holds that was written while the migration's divider passed for a comment. */
  readonly undivided?: Pick<Loaded, 'checksum' | 'down'> | undefined;
  /** The name of its file or folder, and what a journal calls it: another tool's table may go by either. */
  readonly entry?: string;
  readonly journalId?: string | undefined;
  /** The version that it keeps in a history which has it under the number in its name, and not the journal's. */
  readonly formerVersion?: string | undefined;
}

/** The migrations of one namespace, each list in version order. */
export interface Line {
  readonly namespace: string;
  readonly migrations: readonly Loaded[];
  readonly snapshots: readonly Loaded[];
  readonly repeatables: readonly Loaded[];
  /** The folder's migrations in other languages. They can be recorded, but never run. */
  readonly programs: readonly Loaded[];
  /** The options that named it, for a command that an error spells out. */
  readonly flags: Readonly<Partial<Record<'dir' | 'namespace' | 'table', string | undefined>>>;
}

/** Whether a body is SQL, not a function. */
export function isScript(body: Body): body is Script {
  return 'sql' in body;
}

/** A line of history, and the version that the caller wants it at. */
export interface Target {
  readonly line: Line;
  readonly to: string | undefined;
}

/** Reads and checks the migrations that the options name. A source with neither `dir` nor `migrations` is empty. */
export async function loadTargets(options: MigrateOptions): Promise<Target[]> {
  const targets: Target[] = [];
  for (const source of targetsOf(options)) {
    const line = await loadLine(source, options);
    if (targets.some((target) => target.line.namespace === line.namespace)) {
      throw invalidArgument(`The namespace "${line.namespace}" is listed twice. Give each entry its own.`);
    }
    targets.push({ line, to: source.to === undefined ? undefined : requireTarget(source.to, 'The option to') });
  }
  return targets;
}

async function loadLine(source: MigrationSource, options: MigrateOptions): Promise<Line> {
  const { migrations = [], namespace = DEFAULT_NAMESPACE } = source;
  if (namespace === '') throw invalidArgument('The option namespace cannot be empty.');
  const dir = source.dir === undefined ? undefined : pathOf(source.dir);
  const folder = dir === undefined ? undefined : await readFolder(dir, toPlaceholders(options.placeholders));
  const inCode = migrations.map(loadCode);
  const all = [...(folder?.migrations.map(loadFile) ?? []), ...inCode];
  if (dir !== undefined && folder) {
    // A program in the folder may be the very module that a migration in code comes from.
    const inCodeAs = indexByVersion(inCode);
    const paths = folder.passedOver.flatMap(({ path, version }) => (version && inCodeAs(version) ? [] : path));
    warnPassedOver(options, dir, paths, folder.migrations.length > 0);
  }

  const seen = new Map<string, Loaded>();
  for (const migration of all) {
    const slot = `${migration.snapshot} ${versionKey(migration.version)}`;
    const other = seen.get(slot);
    if (other) throw sameVersion(migration.version, other.up.label, migration.up.label);
    seen.set(slot, migration);
    if (migration.snapshot && (!migration.up.transaction || migration.background || migration.down)) {
      throw invalidMigration(
        `${migration.up.label} is a snapshot, so it runs in a transaction and in the foreground, and has no down part.`,
      );
    }
    if (isRepeatable(migration.version) && (migration.background || migration.down)) {
      throw invalidMigration(`${migration.up.label} is repeatable, so it runs in the foreground and has no down part.`);
    }
  }
  const sorted = inVersionOrder(all);
  // A program that shares its version with a migration is that migration's wrapper or module.
  const isTaken = indexByVersion(all.filter(({ snapshot }) => !snapshot));
  const programs = (folder?.programs ?? []).filter(({ version }) => !isTaken(version));
  const programOf = indexByVersion(programs);
  return {
    namespace,
    migrations: sorted.filter(({ snapshot, version }) => !snapshot && !isRepeatable(version)),
    snapshots: sorted.filter(({ snapshot }) => snapshot),
    repeatables: sorted.filter(({ version }) => isRepeatable(version)),
    programs: inVersionOrder(programs.filter((each) => programOf(each.version) === each)).map(loadProgram),
    flags: { dir, namespace: source.namespace, table: options.table },
  };
}

function pathOf(dir: string | URL): string {
  return typeof dir === 'string' && !dir.startsWith('file://') ? dir : fileURLToPath(dir);
}

function loadFile({ file, main, second }: FileMigration): Loaded {
  const { version, name, role, entry, journalId, formerVersion } = file;
  const bodies = combine(main.up, main, second?.down, second);
  // What does nothing is undone by the same.
  const blankDown = second?.blankDown ?? main.blankDown ?? (isBlankByDesign(main.up) ? main.up : undefined);
  return {
    ...bodies,
    // As in Flyway, a new value for a placeholder is a change to a repeatable migration, and to no other.
    ...(role === 'repeatable' && {
      checksum: checksumOf(fillPlaceholders(main.up, main.up.content)),
      always: holdsTime(main.up),
    }),
    down: bodies.down ?? (role === 'up' ? blankDown : undefined),
    version,
    name,
    entry,
    journalId,
    formerVersion,
    inFiles: true,
    stop: main.stop || second?.stop === true,
    background: main.background,
    snapshot: role === 'snapshot',
  };
}

function loadProgram({ path, version, name, entry }: Program): Loaded {
  const run = (): never => {
    throw invalidMigration(`${path} is a program, which pgstruct cannot run.`);
  };
  const flags = { inFiles: true, stop: false, background: false, snapshot: false };
  return {
    version,
    name,
    entry,
    up: { label: path, run, transaction: true },
    down: undefined,
    checksum: null,
    ...flags,
  };
}

function loadCode(migration: Migration, index: number): Loaded {
  checkOptions(migration, MIGRATION_FIELDS, `migrations[${index}]`);
  const version = requireVersion(migration.version, `migrations[${index}].version`);
  const { name = '', up, down, check, repair, transaction = true } = migration;
  const label = `migration ${version}${name && ` (${name})`}`;
  if (up === undefined) throw invalidArgument(`migrations[${index}] has no up: give it SQL or a function.`);
  if (repair && !check) throw invalidArgument(`migrations[${index}] has a repair but no check, so it would never run.`);

  const read = (given: Migration['up'], part: 'up' | 'down'): { sections?: Sections; body: Body | undefined } => {
    const partLabel = part === 'up' ? `<${label}>` : `<down of ${label}>`;
    if (typeof given === 'function') return { body: { label: partLabel, run: given, transaction } };
    const sections = readSections({ source: given.replace(/^\ufeff/, ''), label: partLabel, first: part });
    return { sections, body: sections[part] };
  };
  const main = read(up, 'up');
  const second = down === undefined ? undefined : read(down, 'down');
  const bodies = combine(main.body as Body, main.sections, second?.body, second?.sections);
  return {
    ...bodies,
    up: transaction ? bodies.up : { ...bodies.up, transaction },
    down: transaction ? bodies.down : bodies.down && { ...bodies.down, transaction },
    version,
    name,
    inFiles: false,
    stop: main.sections?.stop === true || second?.sections?.stop === true,
    background: migration.background ?? main.sections?.background ?? false,
    snapshot: migration.snapshot ?? false,
    check,
    repair,
  };
}

function combine(
  up: Body,
  main: Sections | undefined,
  down: Body | undefined,
  second: Sections | undefined,
): Pick<Loaded, 'up' | 'down' | 'checksum' | 'undivided'> {
  if (main?.down && down) {
    const reason = `has a down part, and ${down.label} is another. Keep one.`;
    const { undivided } = main;
    if (!undivided || undivided.down) throw invalidMigration(`${up.label} ${reason}`);
    // A database may have it from when that divider passed for a comment.
    return combine({ ...undivided.up, doubt: { offset: 0, reason: `it ${reason}` } }, undivided, down, second);
  }
  const sum = (body: Body): string | null => (isScript(body) ? checksumOf(body.content) : null);
  const undivided = (main?.undivided ?? second?.undivided) && {
    checksum: sum(main?.undivided?.up ?? up),
    down: second?.undivided?.down ?? down ?? (main?.undivided ?? main)?.down,
  };
  return { up, down: down ?? main?.down, checksum: sum(up), undivided };
}

/** Part of the history's format: the same SQL must give the same checksum in every release. */
export function checksumOf(content: string): string {
  return createHash('sha256').update(normalizeText(content)).digest('hex');
}
