import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { isHistoryTableSql, isToolTableSql } from '../migrate/index.js';
import { generateClasses } from '../schema/index.js';
import { type Command, EXIT, URL_OPTION, usageError } from './command.js';

const HEADER = '// Written by pgstruct generate, which may replace this file. Remove this line before you edit it.';

/** `pgstruct generate`: writes decorated classes for the tables of a live database. */
export const generateCommand: Command = {
  name: 'generate',
  summary: 'Write TypeScript classes for tables',
  arguments: '[tables...]',
  details: [
    'Without names: every table on the search path, but for partitions, migration histories and those of extensions.',
    'A view gets a class when it is named.',
  ].join('\n'),
  options: {
    ...URL_OPTION,
    schema: { value: 'name', help: 'The schema to look in (default: the search path)' },
    out: { value: 'file', short: 'o', help: 'The file to write (default: standard output)' },
  },
  async run(context) {
    const out = context.text('out');
    if (out !== undefined) await checkReplaceable(out);
    const classes = await generateClasses(context.pool(), {
      tables: context.positionals,
      schema: context.text('schema'),
      except: (oid) => `(${isHistoryTableSql(oid)} OR ${isToolTableSql(oid)})`,
      signal: context.signal,
    });
    const source = `${HEADER}\n${classes}`;
    if (out === undefined) {
      context.print(source);
    } else {
      await mkdir(dirname(out), { recursive: true });
      await writeFile(out, `${source}\n`);
      context.note(`Wrote ${out}.`);
    }
    return EXIT.ok;
  },
};

async function checkReplaceable(file: string): Promise<void> {
  const text = await readFile(file, 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return '';
    throw error.code === 'EISDIR' ? usageError(`${file} is a folder. Give --out a file's name.`) : error;
  });
  if (text === '' || text.startsWith(HEADER)) return;
  throw usageError(`${file} holds code that is not marked as generated. Delete it first, or choose another file.`);
}
