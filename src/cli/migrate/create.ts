import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import {
  compareVersions,
  type FolderLayout,
  inVersionOrder,
  listMigrationFiles,
  type MigrationFile,
  parseFileName,
  parseStem,
  readMigrationFile,
  readSections,
} from '../../migrate/index.js';
import { type Command, EXIT, usageError } from '../command.js';
import { JSON_OPTION, onlySource, readSettings, SOURCE_OPTIONS, withFiles } from './settings.js';

// With these markers, a file is not taken for another tool's, which may be empty on purpose.
const UP = '--- !Up\n\n';
const DOWN = '--- !Down\n\n';

type Draft = [path: string, content: string];

/** `pgstruct migrate create`. It needs no database, and never overwrites a file. */
export const createCommand: Command = {
  name: 'migrate create',
  arguments: '<name>',
  summary: 'Write a new, empty migration',
  details: 'It is numbered and laid out like the newest one in the folder. The first one gets a UTC timestamp.',
  options: { ...SOURCE_OPTIONS, ...JSON_OPTION },
  async run(context) {
    const words = context.positionals
      .join(' ')
      .normalize()
      .replace(/\.sql$/i, '')
      .match(/[\p{L}\p{M}\p{N}]+/gu);
    if (!words) throw usageError('Name the migration, as in: pgstruct migrate create add_users');
    const { dir } = withFiles(onlySource(await readSettings(context)));
    await mkdir(dir, { recursive: true });
    const listing = await listMigrationFiles(dir);
    const existing = inVersionOrder(listing.files.filter((file) => file.role !== 'repeatable'));
    const newest = inVersionOrder([...existing, ...listing.programs]).at(-1)?.version;
    const files = await draft(dir, words.join('_'), existing, newest);
    for (const [path, content] of files) {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, content, { flag: 'wx' });
    }
    const paths = files.map(([path]) => path);
    context.print(context.flag('json') ? JSON.stringify({ files: paths }, null, 2) : paths.join('\n'));
    return EXIT.ok;
  },
};

async function draft(
  dir: string,
  name: string,
  existing: readonly MigrationFile[],
  newest: string | undefined,
): Promise<Draft[]> {
  const model = existing.findLast((file) => file.role === 'up');
  if (model?.tool?.folders) return draftFolder(model, model.tool.folders, name);
  const modelName = basename(model?.path ?? '');
  const version = nextVersion(newest, /^\D*(0\d*)/.exec(modelName)?.[1]?.length ?? 0);
  const folder = model ? dirname(model.path) : dir;
  const engine = model?.engine === 'postgres' ? '.postgres' : '';
  const prefix = /^v/i.exec(modelName)?.[0] ?? '';
  const stem = `${prefix}${version}${/^v?[\d.]+(-|__)\D/i.exec(modelName)?.[1] ?? '_'}${name}${engine}`;

  let files: Draft[];
  if (/^forward-/i.test(modelName)) {
    files = ['forward', 'reverse'].map((direction) => [`${direction}-${version}-${name}${engine}.sql`, '']);
  } else if (/\.up\./i.test(modelName)) {
    files = ['up', 'down'].map((direction) => [`${stem}.${direction}.sql`, direction === 'up' ? UP : DOWN]);
  } else {
    const text = model && { source: await readMigrationFile(model), label: model.path, first: 'up' as const };
    const tern = text && readSections(text).up.tools.some((tool) => tool.name === 'tern');
    files = [[`${stem}.sql`, tern ? '\n\n---- create above / drop below ----\n\n' : `${UP}\n${DOWN}`]];
  }
  requireSameVersion(parseFileName(files[0]?.[0] ?? '')?.version, version);
  return files.map(([file, content]) => [join(folder, file), content]);
}

/** These run in the order of their names, so the new name must also be the last as text. */
function draftFolder(model: MigrationFile, layout: FolderLayout, name: string): Draft[] {
  const stem = parseStem(model.entry);
  const version = nextVersion(stem?.version, /^\d*/.exec(model.entry)?.[0].length ?? 0);
  const dashed = /^\d{4}-/.test(model.entry) ? version.replace(/^(\d{4})(\d\d)(\d\d)(?=\d{6}$)/, '$1-$2-$3-') : version;
  const entry = `${dashed}_${name}`;
  requireSameVersion(parseStem(entry)?.version, version);
  if (layout.sortKey(entry) <= layout.sortKey(model.entry)) {
    throw usageError(`${entry} would run before ${model.entry}. Make a folder by hand whose name comes after that.`);
  }
  const folder = join(dirname(dirname(model.path)), entry);
  return [
    [join(folder, layout.up), UP],
    [join(folder, layout.down), DOWN],
  ];
}

/** Digits at the start of a name can pass for more of a date. */
function requireSameVersion(read: string | undefined, meant: string): void {
  if (compareVersions(read ?? '0', meant) === 0) return;
  throw usageError('That name would be read as part of the version. Begin it with a letter.');
}

/** Always above the newest version, even if that one is dated in the future. */
function nextVersion(newest: string | undefined, width: number): string {
  const now = new Date();
  const stamp = now.toISOString().replace(/\D/g, '');
  if (!newest) return stamp.slice(0, 14);
  const parts = newest.split('.');
  const last = parts.pop() as string;
  const next = BigInt(last) + 1n;
  if (parts.length > 0) return [...parts, next].join('.');

  const isDate = /^(19|20)\d\d[01]\d[0-3]\d/.test(last) && last.length <= stamp.length;
  const isUnixTime = /^1\d{9}(\d{3})*$/.test(last);
  const clock = isDate ? stamp : isUnixTime ? String(now.getTime()).padEnd(last.length, '0') : '0';
  const timed = BigInt(clock.slice(0, last.length));
  return String(timed > next ? timed : next).padStart(width, '0');
}
