import { basename, dirname, join } from 'node:path';
import { type Origin, type Placeholders, readSections, type Sections } from '../script/index.js';
import { TOOLS } from '../tools/index.js';
import { indexByVersion } from '../version.js';
import { type Listing, listMigrationFiles } from './directory.js';
import type { MigrationFile } from './file-names.js';
import { filesIn, readMigrationFile, readPlainFile } from './read.js';

/** A migration's file, and the down file that goes with it, both divided. */
export interface FileMigration {
  readonly file: MigrationFile;
  readonly main: Sections;
  readonly second: Sections | undefined;
}

/** Reads every migration of a folder, as the tool that it was written for would. */
export async function readFolder(
  dir: string,
  placeholders: Placeholders,
): Promise<{ migrations: FileMigration[] } & Pick<Listing, 'passedOver' | 'programs'>> {
  const { files, passedOver, programs, entries } = await listMigrationFiles(dir);
  const texts = new Map<MigrationFile, string>();
  for (const file of files) texts.set(file, await readMigrationFile(file));
  const names = entries.map(({ name }) => name);
  const owners = TOOLS.filter((tool) => tool.ownsFolder?.(names, [...texts.values()]));
  const present = new Set(filesIn(entries).map(({ path }) => path));

  const read = async (file: MigrationFile, first: 'up' | 'down'): Promise<Sections> => {
    const source = texts.get(file) as string;
    const tools = file.tool ? [file.tool, ...owners] : owners;
    const doubt = file.onlyIfItDrops && !/\bdrop\b/i.test(source) ? undefined : file.doubt;
    const origin = { tools, doubt, placeholders, ...(await readSettings(file, present)) };
    return readSections({ source, label: file.path, first }, origin);
  };
  const downFileOf = indexByVersion(files.filter((file) => file.role === 'down'));
  const migrations: FileMigration[] = [];
  for (const file of files.filter(({ role }) => role !== 'down')) {
    const downFile = file.role === 'up' ? downFileOf(file.version) : undefined;
    migrations.push({ file, main: await read(file, 'up'), second: downFile && (await read(downFile, 'down')) });
  }
  return { migrations, passedOver, programs };
}

async function readSettings({ tool, path }: MigrationFile, present: ReadonlySet<string>): Promise<Origin> {
  if (!tool?.settings) return {};
  const name = tool.settings.nameFor(basename(path));
  const beside = join(dirname(path), name);
  if (!present.has(beside)) return {};
  const { flags, doubt } = tool.settings.read(await readPlainFile(beside));
  return doubt ? { flags, doubt: `${name} ${doubt}` } : { flags };
}
