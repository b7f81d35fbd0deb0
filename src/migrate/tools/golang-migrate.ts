import { leadingNumber, recordOf, type Tool } from './tool.js';

/** `000001_name.up.sql` and `000001_name.down.sql`. Its table has one row, with the version reached. */
export const golangMigrate: Tool = {
  name: 'golang-migrate',
  allowsBlank: true,
  fileName: /^\d+_.*\.(up|down)\.sql$/s,
  history: {
    columns: ['version', 'dirty'],
    exact: true,
    read: (rows) => rows.flatMap((row) => recordOf(row.version, { andBelow: true, failed: row.dirty === 'true' })),
    keysOf: leadingNumber,
  },
};
