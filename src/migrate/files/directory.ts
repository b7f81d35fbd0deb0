import { basename, dirname } from 'node:path';
import { invalidMigration, type MigrationError } from '../errors.js';
import { indexByVersion, isRepeatable, versionKey } from '../version.js';
import { isSqlFile, type MigrationFile, namesOtherEngine, parseFileName, parseStem } from './file-names.js';
import { findFiles } from './layouts.js';
import { soundsLikeUndo } from './pairs.js';
import { type Entry, filesIn, readTree } from './read.js';

/** Notes, pictures, settings, and what editors and compilers leave behind. */
const NO_MIGRATION = /(~|\.(bak|orig|rej|sw[op]|tmp|md|markdown|rst|pdf|png|jpe?g|svg|log|conf|map|d\.[cm]?ts))$/i;
const PROGRAM = /\.([cm]?[jt]s|go|py|rb|rs|java|kt|php|exs?|cs|sh|p(g|l)?sql)$/i;

/** A migration that is not SQL. */
export interface Program {
  readonly path: string;
  readonly version: string;
  readonly name: string;
  /** The name of the file, or of the folder that it has to itself. */
  readonly entry: string;
}

/** What a folder holds. */
export interface Listing {
  /** The files that PostgreSQL is to run: at most one for each version and role. */
  readonly files: readonly MigrationFile[];
  /** What looks like a migration and is not among them, with the version that its name has. */
  readonly passedOver: readonly { readonly path: string; readonly version: string | undefined }[];
  /** Those of them that are migrations in another language, such as `2_fill.js` or `2_fill/migration.ts`. */
  readonly programs: readonly Program[];
  readonly entries: readonly Entry[];
}

/** Lists a folder. Of the migrations it reads only the names. */
export async function listMigrationFiles(dir: string): Promise<Listing> {
  const entries = await readTree(dir);
  const found = await findFiles(dir, entries);
  const chosen = new Map<string, MigrationFile>();
  const firstOfVersion = new Map<string, MigrationFile>();
  // golang-migrate and sqlx pair an `.up.sql` file with a `.down.sql` file by their version alone.
  const upFileOf = indexByVersion(found.filter(({ entry }) => /\.up\./i.test(entry)));
  const isHalfOfPair = ({ entry, role, version }: MigrationFile): boolean =>
    role === 'down' && /\.down\./i.test(entry) && upFileOf(version) !== undefined;
  for (const file of found.toSorted((a, b) => a.rank - b.rank)) {
    const key = versionKey(file.version);
    const slot = `${file.role} ${key}`;
    const other = chosen.get(slot);
    if (other?.rank === file.rank) throw sameVersion(file.version, other.path, file.path);
    chosen.set(slot, file);

    if (file.role === 'snapshot' || file.anyName || isHalfOfPair(file)) continue;
    // Two names for one version are two people's work, and letting one win would drop the other's.
    const first = firstOfVersion.get(key) ?? file;
    if (first.name.toLowerCase() !== file.name.toLowerCase()) throw sameVersion(file.version, first.path, file.path);
    firstOfVersion.set(key, first);
  }
  const programs = findPrograms(entries);
  const programOf = indexByVersion(programs);
  for (const file of chosen.values()) {
    if (file.role !== 'down' || chosen.has(`up ${versionKey(file.version)}`) || programOf(file.version)) continue;
    throw invalidMigration(`${file.path} undoes version ${file.version}, but no file applies that version.`);
  }
  return { files: [...chosen.values()], passedOver: findPassedOver(entries, found), programs, entries };
}

/** The error for two migrations, named by path or label, with one version. */
export function sameVersion(version: string, one: string, other: string): MigrationError {
  const advice = [one, other].some((path) => soundsLikeUndo(basename(path)))
    ? 'If one undoes the other, name them like 1_name.up.sql and 1_name.down.sql. If both are to be applied, they need different versions.'
    : 'Give one of them another version.';
  return invalidMigration(`${one} and ${other} both have version ${version}. ${advice}`);
}

function findPrograms(entries: readonly Entry[]): Program[] {
  const isProgram = ({ name, children }: Entry): boolean =>
    !children && PROGRAM.test(name) && !isSqlFile(name) && !NO_MIGRATION.test(name);
  return entries.flatMap((entry) => {
    const { name, children } = entry;
    const file = children ? children.find((child) => isProgram(child) && /^(migration|up)\./i.test(child.name)) : entry;
    const read = children ? parseStem(name) : parseFileName(name.replace(PROGRAM, '.sql'));
    return file && isProgram(file) && read && !isRepeatable(read.version) && !/\.down\./i.test(name)
      ? { path: file.path, version: read.version, name: read.name, entry: name }
      : [];
  });
}

function findPassedOver(entries: readonly Entry[], found: readonly MigrationFile[]): Listing['passedOver'] {
  const used = new Set(found.map(({ path }) => path));
  // What is named for another database is understood, unless there is nothing else.
  const isOurs = (engine: boolean): boolean => !engine || found.length === 0;
  return filesIn(entries, ({ name }) => isOurs(namesOtherEngine(name))).flatMap((entry): Listing['passedOver'] => {
    const { name, path } = entry;
    if (used.has(path) || NO_MIGRATION.test(name)) return [];
    if (entry.error) return [{ path, version: undefined }];
    if (isSqlFile(name)) return isOurs(parseFileName(name)?.engine === 'other') ? [{ path, version: undefined }] : [];
    const isProgram = PROGRAM.test(name);
    const own = parseFileName(`${name.replace(/\.[a-z]\w*$/i, '')}.sql`);
    const folder = isProgram && !entries.includes(entry) ? parseStem(basename(dirname(path))) : undefined;
    const version = (own ?? folder)?.version;
    return version !== undefined && (isProgram || entries.includes(entry)) ? [{ path, version }] : [];
  });
}
