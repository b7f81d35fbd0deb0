import { parseVersion } from '../version.js';
import { leadingNumber, type Tool, type ToolRecord, type ToolRow } from './tool.js';

const NAME = /^(name|(migration|file|script)(_?name)?|migration_id)$/i;
const VERSION = /^version$/i;
const ID = /^id$/i;
/** Beside such a column, an `id` is more than the row's number. */
const APPLIED = /^(state|(applied|executed|installed)(_at|_on)?)$/i;

/** A file's name without its folders and endings. */
function stemOf(path: string): string {
  return path.replace(/.*[/\\]/, '').replace(/(\.up)?\.(sql|[cm]?[jt]s)$/i, '');
}

function readRow(row: ToolRow, _index: number, rows: readonly ToolRow[]): ToolRecord[] {
  const valueIn = (column: RegExp) => Object.entries(row).find(([name]) => column.test(name))?.[1];
  const [name, id] = [valueIn(NAME), valueIn(ID)];
  const given = valueIn(VERSION) ?? (name === undefined && valueIn(APPLIED) !== undefined ? id : undefined);
  const version = parseVersion(given ?? '');
  // A single row may be the version reached, as in golang-migrate's table.
  if (version !== undefined) return version === '0' ? [] : [{ keys: [version], andBelow: rows.length === 1 }];
  const keys = [given, name].flatMap((text) => (text ? stemOf(text) : []));
  return keys.length === 0 ? [] : [{ keys: [...keys, `${id} ${name}`] }];
}

/** Any other table that is named like a history, and has the versions or names of the files. */
export const unknownTool: Tool = {
  name: 'Another tool',
  history: {
    table: /migrat|evolution|databasechangelog|(^|_)(schema|db|database)_?(version|history|revision)/i,
    columns: [],
    anyOf: [NAME, VERSION, ID, APPLIED],
    doubt: 'That table is of no tool that pgstruct knows: check the version.',
    read: (rows) => rows.flatMap(readRow),
    keysOf(migration) {
      const [number = ''] = leadingNumber(migration);
      return [number, stemOf(migration.entry), `${number} ${migration.name}`];
    },
  },
};
