import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, relative, sep } from 'node:path';
import { type Command, EXIT, usageError } from './command.js';
import { CONFIG_FILE, CONFIG_FORMAT, DEFAULT_DIR } from './config.js';
import { SOURCE_OPTIONS, TABLE_OPTION } from './migrate/settings.js';

/** `pgstruct migrate init`. It never overwrites a file. */
export const initCommand: Command = {
  name: 'migrate init',
  summary: 'Write a config file, and make the folder of migrations',
  details: 'The file is optional, and never holds the URL.',
  options: {
    ...SOURCE_OPTIONS,
    ...TABLE_OPTION,
    config: { value: 'path', help: `Where to write the file (default: ${CONFIG_FILE})` },
  },
  async run(context) {
    const path = context.text('config') ?? CONFIG_FILE;
    if (existsSync(path)) throw usageError(`${path} exists already, and was left as it is.`);
    const dir = context.text('dir') ?? DEFAULT_DIR;
    const migrate = {
      dir: relative(dirname(path), dir).replaceAll(sep, '/') || '.',
      namespace: context.text('namespace'),
      table: context.text('table'),
    };
    await mkdir(dir, { recursive: true });
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, `${JSON.stringify({ format: CONFIG_FORMAT, migrate }, null, 2)}\n`, { flag: 'wx' });
    context.print(`Wrote ${path}. Migrations go in ${dir}: start one with "pgstruct migrate create <name>".`);
    return EXIT.ok;
  },
};
