import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { tokenize } from '../../sql/index.js';
import { MigrationError } from '../errors.js';
import { blankHashComments } from '../script/index.js';
import { decodeText, normalizeText } from '../text-file.js';
import type { MigrationFile } from './file-names.js';

const MAX_FILE_BYTES = 64 * 2 ** 20;
/** Also what ends a circle of links. */
const MAX_DEPTH = 8;

/** A file, or a folder with what is in it. */
export interface Entry {
  readonly name: string;
  readonly path: string;
  readonly children?: readonly Entry[];
  /** Set for a folder that could not be listed. It is raised only if migrations are expected in it. */
  readonly error?: unknown;
}

/** A folder's entries, by name. Those that begin with a dot are the litter of editors and file systems. */
export async function readTree(dir: string, depth = 1): Promise<Entry[]> {
  const found = await reading(dir, readdir(dir, { withFileTypes: true }));
  const entries: Entry[] = [];
  for (const item of found.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const { name } = item;
    if (name.startsWith('.') || name === 'node_modules') continue;
    const path = join(dir, name);
    try {
      const isFolder = (item.isSymbolicLink() ? await reading(path, stat(path)) : item).isDirectory();
      if (isFolder && depth === MAX_DEPTH) throw new RangeError(`${path} lies too deep.`);
      entries.push(isFolder ? { name, path, children: await readTree(path, depth + 1) } : { name, path });
    } catch (error) {
      entries.push({ name, path, error });
    }
  }
  return entries;
}

/** The files among the entries, and in the folders among them that `enters` accepts. */
export function filesIn(entries: readonly Entry[], enters: (folder: Entry) => boolean = () => true): Entry[] {
  return entries.flatMap((entry) => (entry.children ? (enters(entry) ? filesIn(entry.children, enters) : []) : entry));
}

/** The text of a file that is not SQL. */
export async function readPlainFile(path: string): Promise<string> {
  return normalizeText(await readText(path));
}

/** A file's SQL, the same whichever editor saved it. A carriage return stays where it is data. */
export async function readMigrationFile({ path, role }: Pick<MigrationFile, 'path' | 'role'>): Promise<string> {
  const text = await readText(path);
  return text.includes('\r\n') ? normalizeAroundStrings(text, role === 'snapshot') : normalizeText(text);
}

/**
 * The line ends outside strings show how the file was saved. Inside strings, only that much is taken away. If they are
 * mixed, so are those that people typed in strings; but a dump's strings are not typed, and it goes by the commonest.
 */
function normalizeAroundStrings(saved: string, isDump: boolean): string {
  const text = saved.replace(/^\ufeff+/, '').slice(0, saved.endsWith('\x1a') ? -1 : undefined);
  const counts = new Map<string, number>();
  for (const [sql] of cutAtStrings(text)) {
    for (const end of sql.match(/\r*\n/g) ?? []) counts.set(end, (counts.get(end) ?? 0) + 1);
  }
  if (counts.size > 1 && !isDump) return normalizeText(saved);
  const [[usual] = ['\n']] = [...counts].sort((a, b) => b[1] - a[1] || b[0].length - a[0].length);

  let result = '';
  for (const [sql, data] of cutAtStrings(text)) result += sql.replace(/\r+\n/g, '\n') + data.replaceAll(usual, '\n');
  return result;
}

/** Each string or quoted name that spans lines, with the text before it; then the rest. */
function* cutAtStrings(text: string): Generator<[sql: string, data: string]> {
  let start = 0;
  for (const { kind, offset, text: data } of tokenize(blankHashComments(text))) {
    if ((kind !== 'string' && kind !== 'quoted') || !data.includes('\n')) continue;
    yield [text.slice(start, offset), data];
    start = offset + data.length;
  }
  yield [text.slice(start), ''];
}

async function readText(path: string): Promise<string> {
  if ((await reading(path, stat(path))).size > MAX_FILE_BYTES) {
    throw new MigrationError(
      'MIGRATION_UNREADABLE',
      `${path} is larger than 64 MiB, the limit for a migration, which is held in memory.\nLoad that much data with copyInsert.`,
    );
  }
  return decodeText(await reading(path, readFile(path)), path);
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
