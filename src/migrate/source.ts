import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { invalidArgument } from '../errors.js';
import { listMigrationFiles, readMigrationFile, sameVersion } from './directory.js';
import { invalidMigration } from './errors.js';
import { checkOptions, MIGRATION_FIELDS, targetsOf } from './options.js';
import { readSections, type Script, type Sections } from './sections.js';
import { normalizeText } from './text-file.js';
import type { MigrateOptions, Migration, MigrationDb, MigrationSource } from './types.js';
import { indexByVersion, inVersionOrder, requireVersion, versionKey } from './version.js';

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
  /** Of the up SQL. A function has none: its text changes with every bundler. */
  readonly checksum: string | null;
}

/** The migrations of one namespace, each list in version order. */
export interface Line {
  readonly namespace: string;
  readonly migrations: readonly Loaded[];
  readonly snapshots: readonly Loaded[];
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
    const line = await loadLine(source);
    if (targets.some((target) => target.line.namespace === line.namespace)) {
      throw invalidArgument(`The namespace "${line.namespace}" is listed twice. Give each entry its own.`);
    }
    targets.push({ line, to: source.to === undefined ? undefined : requireVersion(source.to, 'The option to') });
  }
  return targets;
}

async function loadLine({ dir, migrations = [], namespace = DEFAULT_NAMESPACE }: MigrationSource): Promise<Line> {
  if (namespace === '') throw invalidArgument('The option namespace cannot be empty.');
  const all = [...(dir === undefined ? [] : await loadFiles(pathOf(dir))), ...migrations.map(loadCode)];
  const seen = new Map<string, Loaded>();
  for (const migration of all) {
    const slot = `${migration.snapshot} ${versionKey(migration.version)}`;
    const rival = seen.get(slot);
    if (rival) throw sameVersion(migration.version, rival.up.label, migration.up.label);
    seen.set(slot, migration);
    if (migration.snapshot && (!migration.up.transaction || migration.background || migration.down)) {
      throw invalidMigration(
        `${migration.up.label} is a snapshot, so it runs in a transaction and in the foreground, and has no down part.`,
      );
    }
  }
  return {
    namespace,
    migrations: inVersionOrder(all.filter((migration) => !migration.snapshot)),
    snapshots: inVersionOrder(all.filter((migration) => migration.snapshot)),
  };
}

function pathOf(dir: string | URL): string {
  return typeof dir === 'string' && !dir.startsWith('file://') ? dir : fileURLToPath(dir);
}

async function loadFiles(dir: string): Promise<Loaded[]> {
  const files = await listMigrationFiles(dir);
  const downFileOf = indexByVersion(files.filter((file) => file.role === 'down'));
  const loaded: Loaded[] = [];
  for (const { version, name, role, path } of files) {
    if (role === 'down') continue;
    const downPath = role === 'up' ? downFileOf(version)?.path : undefined;
    const main = readSections(await readMigrationFile(path), path, 'up');
    const second = downPath ? readSections(await readMigrationFile(downPath), downPath, 'down') : undefined;
    loaded.push({
      ...combine(main.up, main, second?.down),
      version,
      name,
      inFiles: true,
      stop: main.stop || second?.stop === true,
      background: main.background,
      snapshot: role === 'snapshot',
    });
  }
  return loaded;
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
    const sections = readSections(given.replace(/^\ufeff/, ''), partLabel, part);
    return { sections, body: sections[part] };
  };
  const main = read(up, 'up');
  const second = down === undefined ? undefined : read(down, 'down');
  const bodies = combine(main.body as Body, main.sections, second?.body);
  return {
    checksum: bodies.checksum,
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
): Pick<Loaded, 'up' | 'down' | 'checksum'> {
  if (main?.down && down)
    throw invalidMigration(`${up.label} has a down part, and ${down.label} is another. Keep one.`);
  return { up, down: down ?? main?.down, checksum: isScript(up) ? checksumOf(up.content) : null };
}

/** Part of the history's format: the same SQL must give the same checksum in every release. */
export function checksumOf(content: string): string {
  return createHash('sha256').update(normalizeText(content)).digest('hex');
}
