import { readFile } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { PgStructError } from '../errors.js';
import { checkOptions, decodeTextFile, LIST, type Rules, TEXT } from '../migrate/index.js';
import { parseTableName, quoteTable } from '../sql/index.js';

/** Looked for in the working directory only. */
export const CONFIG_FILE = 'pgstruct.json';
/** Where migrations are if nothing says otherwise. */
export const DEFAULT_DIR = 'migrations';

/** Raise it with any change that an older release would misread, and keep reading the older formats. */
export const CONFIG_FORMAT = 1;

interface ConfiguredLine {
  readonly namespace?: string | undefined;
  readonly dir?: string | undefined;
}

/** The `migrate` part of the config file. Its folders are ready to open from the working directory. */
export interface MigrateConfig {
  readonly table?: string | undefined;
  /** At least one, in the order of running. */
  readonly lines: readonly { readonly namespace: string | undefined; readonly dir: string }[];
}

interface MigrateSection extends ConfiguredLine {
  readonly table?: string;
  readonly namespaces?: readonly ConfiguredLine[];
}

const ANYTHING = ['anything', () => true] as const;
const FILE_RULES: Rules = { format: ANYTHING, migrate: ANYTHING };
const LINE_RULES: Rules = { namespace: TEXT, dir: TEXT };
const SECTION_RULES: Rules = { ...LINE_RULES, table: TEXT, namespaces: LIST };

/** Reads the file that `--config` names, or else `pgstruct.json` in the working directory if there is one. */
export async function readConfig(option: string | undefined): Promise<MigrateConfig | undefined> {
  const path = option ?? CONFIG_FILE;
  try {
    const { table, namespaces, ...line } = parse(decodeTextFile(await readFile(path), path));
    if (table !== undefined) checkTable(table);
    // The folders are relative to the file.
    const lines = (namespaces ?? [line]).map(({ namespace, dir = DEFAULT_DIR }) => ({
      namespace,
      dir: isAbsolute(dir) ? dir : join(dirname(path), dir),
    }));
    return { table, lines };
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    if (code === 'ENOENT' && option === undefined) return undefined;
    const reason = code === 'ENOENT' ? 'there is no such file.' : message;
    throw new PgStructError('INVALID_CONFIG', code === 'UNKNOWN_ENCODING' ? message : `${path}: ${reason}`, { cause });
  }
}

function parse(text: string): MigrateSection {
  const file = parseJson(text) as { format?: unknown; migrate?: MigrateSection } | null;
  // First, because a newer format's keys are no misspellings.
  const format = file?.format;
  if (typeof format === 'number' && format > CONFIG_FORMAT) {
    throw new Error(`it has format ${format}, and this release knows only format ${CONFIG_FORMAT}. Upgrade pgstruct.`);
  }
  checkOptions(file, FILE_RULES, 'the config');
  if (format !== undefined && typeof format !== 'number') {
    throw new Error(`"format" must be a number, without quotes: "format": ${CONFIG_FORMAT}.`);
  }
  if (format !== CONFIG_FORMAT) throw new Error(`it must have "format": ${CONFIG_FORMAT}.`);

  const section = file?.migrate ?? {};
  checkOptions(section, SECTION_RULES, '"migrate"');
  const { namespaces } = section;
  if (namespaces === undefined) return section;
  if (namespaces.length === 0 || section.dir !== undefined || section.namespace !== undefined) {
    throw new Error('"migrate" takes either "dir" and "namespace", or one or more "namespaces".');
  }
  for (const line of namespaces) {
    checkOptions(line, LINE_RULES, 'an entry of "namespaces"');
    if (!line.namespace || !line.dir) throw new Error('each entry of "namespaces" needs a "namespace" and a "dir".');
  }
  return section;
}

function checkTable(table: string): void {
  try {
    quoteTable(parseTableName(table));
  } catch (error) {
    throw new Error(`"table" must be name or schema.name. ${(error as Error).message}`);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may hold a password.
    const position = /at position (\d+)/.exec((error as Error).message)?.[1];
    const where = position === undefined ? '' : ` at line ${text.slice(0, Number(position)).split('\n').length}`;
    throw new Error(`it is not valid JSON${where}. JSON takes double quotes, and no comments or trailing commas.`);
  }
}
