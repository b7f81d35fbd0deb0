import { crc32 } from 'node:zlib';
import { isRepeatable, parseVersion, repeatableVersion, versionKey } from '../version.js';
import { type FileSettings, type Flag, lastRows, type Tool, type ToolRecord, type ToolRow } from './tool.js';

const CALLBACK = /^(?:(?:before|after)[A-Z][A-Za-z]+|createSchema)(?:__.*)?\.sql$/;

/** Matches each placeholder, and captures its name. */
export const PLACEHOLDER = /\$\{([^{}\n]+)\}/g;

const SWITCHED_OFF = new Map<string, Flag>([
  ['executeInTransaction', 'no-transaction-here'],
  ['placeholderReplacement', 'verbatim'],
]);

function readSettings(text: string): FileSettings {
  const flags: Flag[] = [];
  let doubt: string | undefined;
  for (const [, key = '', value = ''] of text.matchAll(/^[ \t]*(?:flyway\.)?(\w+)[ \t]*[=:][ \t]*(.*?)[ \t]*$/gm)) {
    const flag = SWITCHED_OFF.get(key);
    const isDefault = key === 'encoding' ? /^utf-?(8|16)/i.test(value) : /^true$/i.test(value);
    if (flag && /^false$/i.test(value)) flags.push(flag);
    else if (!isDefault) doubt ??= `sets ${key}, which pgstruct cannot follow`;
  }
  return { flags, doubt };
}

function keyOf(version: string | null | undefined): string {
  return versionKey(parseVersion(version?.replaceAll('_', '.') ?? '') ?? '');
}

function repeatableKey(description: string, checksum: unknown): string {
  return `${description.replaceAll('_', ' ')} with the checksum ${checksum}`;
}

function readRow({ version, description, checksum, type, success }: ToolRow): ToolRecord[] {
  const failed = success === 'false';
  if (/^(SCHEMA|DELETE)$/.test(type ?? '') || (type?.startsWith('UNDO') && !failed)) return [];
  if (version === null) return [{ keys: [repeatableKey(description ?? '', checksum)], failed, mayBeStale: true }];
  const andBelow = type?.endsWith('BASELINE') === true;
  const key = keyOf(version);
  return key === '' ? [] : [{ keys: [key], failed, andBelow, mayBeStale: andBelow }];
}

/** `V1__name.sql`, with `U` for its undo, `B` for a snapshot and `R__name.sql` for a repeatable migration. */
export const flyway: Tool = {
  name: 'Flyway',
  allowsBlank: true,
  nested: true,
  fileName: /^(?:[VUB]\d+(?:[._]\d+)*|R)__/,
  readFileName(file) {
    const [, prefix, number = '', name = ''] = /^([UB](?=\d)|R(?=__.))([\d._]*?)__(.*)\.sql$/is.exec(file) ?? [];
    if (prefix === 'R') return { version: repeatableVersion(name), name, role: 'repeatable' };
    const version = parseVersion(number.replaceAll('_', '.'));
    return version === undefined ? undefined : { version, name, role: prefix === 'U' ? 'down' : 'snapshot' };
  },
  explainFile: (file) =>
    CALLBACK.test(file)
      ? "is one of Flyway's callbacks, which pgstruct does not run. Make it a repeatable migration, R__name.sql, or move it out of the folder."
      : undefined,
  findTemplates: (text) =>
    [...text.matchAll(PLACEHOLDER)].map(({ 1: placeholder, index }) => ({ offset: index, placeholder })),
  settings: { nameFor: (file) => `${file}.conf`, read: readSettings },
  history: {
    columns: ['installed_rank', 'version', 'description', 'type', 'checksum', 'success'],
    read: (rows) => lastRows(rows, 'installed_rank', (row) => row.version ?? `R ${row.description}`).flatMap(readRow),
    keysOf: ({ version, name, text }) => [
      // Its checksum is a signed CRC-32 of the lines without their ends.
      isRepeatable(version) ? repeatableKey(name, crc32(text.replace(/[\r\n]/g, '')) | 0) : keyOf(version),
    ],
  },
};
