import type { Tool } from './tool.js';

/** `20240310093000_name/migration.sql`. Prisma itself writes no `down.sql`, but its users keep one there. */
export const prisma: Tool = {
  name: 'Prisma',
  allowsBlank: true,
  folders: { up: 'migration.sql', down: 'down.sql', sign: 'migration_lock.toml', sortKey: (folder) => folder },
  history: {
    columns: ['migration_name', 'finished_at', 'rolled_back_at'],
    read: (rows) =>
      rows
        .filter((row) => row.rolled_back_at === null)
        .map((row) => ({ keys: [row.migration_name ?? ''], failed: row.finished_at === null })),
    // The folders may have been made into files.
    keysOf: ({ entry }) => [entry.replace(/(\.up)?\.sql$/i, '')],
  },
};
