import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { invalidMigration, MigrationError } from './errors.js';
import { type FileName, isSqlFile, namesPostgres, parseFileName, parseStem } from './file-names.js';
import { decodeTextFile } from './text-file.js';
import { versionKey } from './version.js';

const MAX_FILE_BYTES = 64 * 2 ** 20;

/** A file that was found, and what its name says. */
export interface MigrationFile extends FileName {
  readonly path: string;
  /** Of the files for one version and role, the highest rank is used. */
  readonly rank: number;
}

/** The files of a folder that PostgreSQL is to run: at most one for each version and role. It reads only names. */
export async function listMigrationFiles(dir: string): Promise<MigrationFile[]> {
  const found = await listFolder(dir, false);
  const chosen = new Map<string, MigrationFile>();
  const firstOfVersion = new Map<string, MigrationFile>();
  for (const file of found.toSorted((a, b) => a.rank - b.rank)) {
    const key = versionKey(file.version);
    const slot = `${file.role} ${key}`;
    const rival = chosen.get(slot);
    if (rival?.rank === file.rank) throw sameVersion(file.version, rival.path, file.path);
    chosen.set(slot, file);

    if (file.role === 'snapshot') continue;
    // Two names for one version are two people's work, and letting one win would drop the other's.
    const first = firstOfVersion.get(key) ?? file;
    if (first.name.toLowerCase() !== file.name.toLowerCase()) throw sameVersion(file.version, first.path, file.path);
    firstOfVersion.set(key, first);
  }
  for (const file of chosen.values()) {
    if (file.role === 'down' && !chosen.has(`up ${versionKey(file.version)}`)) {
      throw invalidMigration(`${file.path} undoes version ${file.version}, but no file applies that version.`);
    }
  }
  return [...chosen.values()];
}

/** A file's text, the same whichever editor saved it. */
export async function readMigrationFile(path: string): Promise<string> {
  if ((await reading(path, stat(path))).size > MAX_FILE_BYTES) {
    throw new MigrationError(
      'MIGRATION_UNREADABLE',
      `${path} is larger than 64 MiB, the limit for a migration, which is held in memory.\nLoad that much data with copyInsert.`,
    );
  }
  return decodeTextFile(await reading(path, readFile(path)), path);
}

/** The error for two migrations, named by path or label, with one version. */
export function sameVersion(version: string, one: string, other: string): MigrationError {
  return invalidMigration(`${one} and ${other} both have version ${version}. Give one of them another version.`);
}

async function listFolder(dir: string, forPostgres: boolean): Promise<MigrationFile[]> {
  const files: MigrationFile[] = [];
  for (const entry of await visibleNames(dir)) {
    const path = join(dir, entry);
    if (isSqlFile(entry)) {
      const name = parseFileName(entry);
      if (!name) throw unknownName(path);
      const rank = (forPostgres ? 2 : 0) + (name.engine === 'postgres' ? 1 : 0);
      if (name.engine !== 'other') files.push({ ...name, path, rank });
    } else if (!forPostgres && namesPostgres(entry) && (await isFolder(path))) {
      files.push(...(await listFolder(path, true)));
    } else if (parseStem(entry) && (await isFolder(path)) && (await visibleNames(path)).some(isSqlFile)) {
      throw invalidMigration(
        `${path} is a folder that looks like a migration, and only files are read. Move its SQL to ${path}.sql.`,
      );
    }
  }
  return files;
}

/** Names that begin with a dot are the litter of editors and file systems: `._1_a.sql`, `.#1_a.sql`. */
async function visibleNames(dir: string): Promise<string[]> {
  return (await reading(dir, readdir(dir))).filter((name) => !name.startsWith('.')).sort();
}

async function isFolder(path: string): Promise<boolean> {
  return (await reading(path, stat(path))).isDirectory();
}

async function reading<T>(path: string, attempt: Promise<T>): Promise<T> {
  try {
    return await attempt;
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const reason = code === 'ENOENT' ? 'it does not exist' : code === 'ENOTDIR' ? 'it is not a folder' : code;
    throw new MigrationError('MIGRATION_UNREADABLE', `Cannot read migrations from ${path}: ${reason}.`, { cause });
  }
}

function unknownName(path: string): MigrationError {
  return invalidMigration(
    `The name of ${path} has no version that can be read. Name it like 001_add_users.sql, 001_add_users.up.sql, ` +
      'forward-001-add_users.sql or v0.1.0.sql, or move it out of the folder.',
  );
}
