// The ways in which migrations lie in a folder.
import { basename, join } from 'node:path';
import { invalidMigration } from '../errors.js';
import { type FolderLayout, TOOLS, type Tool } from '../tools/index.js';
import { compareVersions, indexByVersion, versionKey } from '../version.js';
import { isSqlFile, type MigrationFile, namesPostgres, parseFileName, parseStem } from './file-names.js';
import { pairByWords } from './pairs.js';
import { type Entry, filesIn, readPlainFile } from './read.js';

/** The migration files among a folder's entries. What it leaves out is passed over. */
export async function findFiles(dir: string, entries: readonly Entry[], rank = 0): Promise<MigrationFile[]> {
  for (const tool of TOOLS) {
    const { journal, folders } = tool;
    if (journal && filesIn(entries).some(({ path }) => path === join(dir, journal.path))) {
      return byJournal(tool, join(dir, journal.path), entries, rank);
    }
    if (folders && isLaidOut(folders, entries)) return byFolders(tool, folders, entries, rank);
  }

  const files = entries.filter(({ name }) => isSqlFile(name)).flatMap((entry) => readName(entry, rank));
  const nested = findNested(entries, files);
  files.push(...nested.flatMap((entry) => readName(entry, rank)));
  for (const entry of entries.filter(({ name }) => !isSqlFile(name))) {
    const forPostgres = rank === 0 && namesPostgres(entry.name);
    if (entry.error && (forPostgres || parseStem(entry.name))) throw entry.error;
    if (forPostgres && entry.children) files.push(...(await findFiles(entry.path, entry.children, 2)));
    else if (!filesIn([entry]).some((file) => nested.includes(file))) refuseLookalike(entry);
  }
  return pairByWords(files);
}

function readName({ name, path }: Entry, rank: number): MigrationFile[] {
  const read = parseFileName(name);
  if (read?.engine === 'other') return [];
  if (read) return [{ ...read, path, entry: name, rank: rank + (read.engine === 'postgres' ? 1 : 0) }];
  const reason = TOOLS.map((tool) => tool.explainFile?.(name)).find(Boolean);
  throw invalidMigration(
    reason
      ? `${path} ${reason}`
      : `The name of ${path} has no version that can be read. Name it like 001_add_users.sql, 001_add_users.up.sql, ` +
          'forward-001-add_users.sql or v0.1.0.sql, or move it out of the folder.',
  );
}

function looksLikeMigration({ name, children = [] }: Entry): boolean {
  return parseStem(name) !== undefined && children.some((child) => isSqlFile(child.name));
}

function refuseLookalike(entry: Entry): void {
  if (!looksLikeMigration(entry)) return;
  const names = TOOLS.flatMap(({ folders }) => folders?.up ?? []).join(' or ');
  throw invalidMigration(
    `${entry.path} is a folder that looks like a migration, but is not laid out like the others. Either every migration ` +
      `is a folder with ${names}, or none is.`,
  );
}

/**
 * The files in subfolders such as `2.0`, if the folder is that of a tool which looks there. Any other subfolder may
 * hold what is retired, or meant for one environment, and only that tool's settings could tell.
 */
function findNested(entries: readonly Entry[], own: readonly MigrationFile[]): Entry[] {
  if (!own.every(({ tool, role }) => tool?.nested || role === 'snapshot')) return [];
  const below = filesIn(entries, looksLikeMigration).filter((entry) => !entries.includes(entry));
  return below.filter(({ name }) => isSqlFile(name) && parseFileName(name)?.tool?.nested);
}

function childOf(folder: Entry, name: string): Entry | undefined {
  return folder.children?.find((child) => child.name.toLowerCase() === name);
}

function isLaidOut({ up, sign }: FolderLayout, entries: readonly Entry[]): boolean {
  const folders = entries.filter((entry) => childOf(entry, up));
  if (entries.some(({ name }) => name === sign)) return folders.length > 0;
  // Beside numbered files, it is not clear which of the two are the migrations.
  const hasFiles = entries.some(({ name }) => isSqlFile(name) && parseFileName(name)?.role === 'up');
  return !hasFiles && folders.some(({ name }) => parseStem(name));
}

function byFolders(tool: Tool, layout: FolderLayout, entries: readonly Entry[], rank: number): MigrationFile[] {
  for (const entry of entries) {
    if (entry.error && parseStem(entry.name)) throw entry.error;
    if (!childOf(entry, layout.up)) refuseLookalike(entry);
  }
  const order = ({ name }: Entry): Buffer => Buffer.from(layout.sortKey(name));
  const folders = entries.filter((entry) => childOf(entry, layout.up)).sort((a, b) => order(a).compare(order(b)));
  const stems = folders.map(({ name }) => parseStem(layout.stemOf?.(name) ?? name));
  const versions = rising(stems.map((stem) => stem?.version));

  const files = folders.flatMap((folder, index) =>
    (['up', 'down'] as const).flatMap((role): MigrationFile[] => {
      const path = childOf(folder, layout[role])?.path;
      const identity = { version: versions[index] as string, name: stems[index]?.name ?? folder.name.normalize() };
      return path ? [{ ...identity, role, tool, path, entry: folder.name, rank }] : [];
    }),
  );
  return [...files, ...namedFiles(entries, rank).filter(({ role }) => role === 'snapshot' || role === 'repeatable')];
}

async function byJournal(tool: Tool, path: string, entries: readonly Entry[], rank: number): Promise<MigrationFile[]> {
  const text = await readPlainFile(path);
  let journal: { file: string; id: string }[];
  try {
    journal = tool.journal?.read(text) ?? [];
  } catch {
    throw invalidMigration(`${path} is not a journal of ${tool.name}'s that can be read. Mend it, or delete it.`);
  }
  const stems = journal.map(({ file }) => parseStem(file.replace(/\.sql$/, '')));
  const numbers = stems.map((stem) => stem?.version);
  const versions = rising(numbers);
  // Where each file has a number of its own, a history may have that as its version.
  const areDistinct = !numbers.includes(undefined) && new Set(numbers).size === numbers.length;
  const others = namedFiles(entries, rank).filter(({ entry }) => !journal.some(({ file }) => file === entry));

  const listed = journal.flatMap(({ file, id }, index): MigrationFile[] => {
    const version = versions[index] as string;
    const entry = entries.find(({ name }) => name === file);
    if (!entry) {
      if (others.some((other) => other.role === 'snapshot' && compareVersions(other.version, version) >= 0)) return [];
      throw invalidMigration(`${path} lists ${file}, which is not in the folder. Bring it back.`);
    }
    const formerVersion = areDistinct && numbers[index] !== version ? numbers[index] : undefined;
    const name = stems[index]?.name ?? file.slice(0, -'.sql'.length);
    return [{ version, name, role: 'up', tool, path: entry.path, entry: file, rank, journalId: id, formerVersion }];
  });

  const listedAs = indexByVersion(listed.map((file) => ({ version: file.formerVersion ?? file.version, file })));
  const doubt = `${basename(path)} does not list it, so ${tool.name} would not run it. Delete it if it is left over`;
  const added = others.filter(({ role, version }) => role !== 'up' || !listedAs(version));
  const adjusted = added.map((file) => {
    if (file.role === 'down') return { ...file, version: listedAs(file.version)?.file.version ?? file.version };
    return file.role === 'up' ? { ...file, doubt } : file;
  });
  return [...listed, ...adjusted];
}

/** The files whose names can be read, in a folder whose tool takes no notice of the others. */
function namedFiles(entries: readonly Entry[], rank: number): MigrationFile[] {
  return entries.filter(({ name }) => isSqlFile(name) && parseFileName(name)).flatMap((entry) => readName(entry, rank));
}

/**
 * Versions that rise in the given order. A number that does not is a date, which is filled up to the length of the
 * timestamp before it, or else it gives way to the next dotted version: 3, 3, 3 become 3, 3.1, 3.2.
 */
function rising(numbers: readonly (string | undefined)[]): string[] {
  let last: string | undefined;
  return numbers.map((number) => {
    const [whole = '0', count = '0'] = last?.split('.') ?? [];
    const candidates =
      number === undefined ? [] : [number, /^\d{8,}$/.test(number) && number.padEnd(whole.length, '0')];
    const fit = candidates.find((each) => each && (last === undefined || compareVersions(each, last) > 0));
    last = fit || versionKey(`${whole}.${BigInt(count) + 1n}`);
    return last;
  });
}
