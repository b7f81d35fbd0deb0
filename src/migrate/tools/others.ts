// The tools of which only a divider and a table need be known.
import { GOOSE_HISTORY } from './goose.js';
import { begins, leadingNumber, type Marker, recordOf, type Tool, type ToolHistory, templatesAt } from './tool.js';

/** Reads a marker whose pattern captures `up` or `down`, and then its options. */
function divider(pattern: RegExp, more: Marker = {}): (text: string) => Marker | undefined {
  return (text) => {
    const [, part, options] = pattern.exec(text) ?? [];
    return part ? { ...begins(part, options), ...more } : undefined;
  };
}

/** A table with a row for each file, by its name. */
function byFileName(table: string, column: string): ToolHistory {
  return {
    table,
    columns: [column],
    read: (rows) => rows.map((row) => ({ keys: [row[column] ?? ''] })),
    keysOf: ({ entry }) => [entry, entry.replace(/\.sql$/i, '')],
  };
}

export const sqlMigrate: Tool = {
  name: 'sql-migrate',
  allowsBlank: true,
  readComment: divider(/^\+migrate (up|down)\b(.*)$/, { unsummed: true }),
  breakpoint: /^\+migrate statementend$/,
  history: byFileName('gorp_migrations', 'id'),
};

/** Its markers are plain words, which `readMarker` knows. */
export const nodePgMigrate: Tool = { name: 'node-pg-migrate', history: byFileName('pgmigrations', 'name') };

export const micrate: Tool = {
  name: 'micrate',
  allowsBlank: true,
  readComment: divider(/^\+micrate (up|down)$/),
  breakpoint: /^\+micrate statementend$/,
  history: { ...GOOSE_HISTORY, table: 'micrate_db_version' },
};

export const rambler: Tool = {
  name: 'rambler',
  readComment: divider(/^rambler (up|down)$/),
  history: byFileName('migrations', 'migration'),
};

export const myBatis: Tool = {
  name: 'MyBatis Migrations',
  readComment: (text) => (/^\/\/ ?@undo$/.test(text) ? begins('down') : undefined),
  findTemplates: (text) => templatesAt(text, /\$\{[\w.]+\}/g),
  history: {
    table: 'changelog',
    columns: ['id', 'applied_at', 'description'],
    exact: true,
    read: (rows) => rows.flatMap((row) => recordOf(row.id)),
    keysOf: leadingNumber,
  },
};

/** `001.do.name.sql` and `001.undo.name.sql`, which pair as other names with such words do. */
export const postgrator: Tool = {
  name: 'Postgrator',
  history: {
    columns: ['version', 'md5', 'run_at'],
    read: (rows) => rows.flatMap((row) => (row.md5 === null ? [] : recordOf(row.version))),
    keysOf: leadingNumber,
  },
};
