import { begins, leadingNumber, recordOf, type Tool } from './tool.js';

/** One file, divided by `-- migrate:up` and `-- migrate:down`. Each pair has a transaction of its own. */
export const dbmate: Tool = {
  name: 'dbmate',
  allowsBlank: true,
  severalPairs: true,
  readComment(text) {
    const [, part, options] = /^migrate:(up|down)\b(.*)$/.exec(text) ?? [];
    if (part) return { ...begins(part, options), unsummed: true };
    const misspelt = /^migrate:[down]{2,5}$/.test(text);
    return misspelt ? { doubt: "this is none of dbmate's markers. Check its spelling" } : undefined;
  },
  history: {
    table: 'schema_migrations',
    columns: ['version'],
    read: (rows) => rows.flatMap((row) => recordOf(row.version)),
    keysOf: leadingNumber,
  },
};
