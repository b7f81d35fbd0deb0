import type { Tool } from './tool.js';

function versionOf(folder: string): string {
  return folder.replace(/_.*/s, '').replaceAll('-', '');
}

/** `2024-03-10-093000_name/up.sql` and `down.sql`. */
export const diesel: Tool = {
  name: 'Diesel',
  folders: {
    up: 'up.sql',
    down: 'down.sql',
    sortKey: versionOf,
    // A counter after the time keeps apart the migrations of one second.
    stemOf: (folder) => folder.replace(/^(\d{4}-\d\d-\d\d-\d{6})-\d{4}(?=_)/, '$1'),
  },
  settings: {
    nameFor: () => 'metadata.toml',
    read: (text) => ({ flags: /^\s*["']?run_in_transaction["']?\s*=\s*false\b/m.test(text) ? ['no-transaction'] : [] }),
  },
  history: {
    table: '__diesel_schema_migrations',
    columns: ['version'],
    read: (rows) => rows.map((row) => ({ keys: [row.version ?? ''] })),
    keysOf: ({ entry, version }) => [versionOf(entry) || version],
  },
};
