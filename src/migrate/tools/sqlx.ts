import { leadingNumber, recordOf, type Tool } from './tool.js';

/** `1_name.sql`, or pairs that are named as golang-migrate's are. */
export const sqlx: Tool = {
  name: 'sqlx',
  readComment: (text, afterSql) =>
    /^no-transaction\b/.test(text) && !afterSql ? { flags: ['no-transaction-here'] } : undefined,
  history: {
    columns: ['version', 'description', 'success', 'checksum'],
    read: (rows) => rows.flatMap((row) => recordOf(row.version, { failed: row.success === 'false' })),
    keysOf: leadingNumber,
  },
};
