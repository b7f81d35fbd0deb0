import { createHash } from 'node:crypto';
import type { Tool } from './tool.js';

function readJournal(text: string): { file: string; id: string }[] {
  const { entries } = JSON.parse(text) as { entries: { tag: unknown; when: unknown }[] };
  return entries.map(({ tag, when }) => {
    if (typeof tag !== 'string') throw new TypeError('An entry has no tag.');
    return { file: `${tag}.sql`, id: String(when) };
  });
}

/** `0000_name.sql`, listed in a journal. Newer releases write folders, which are laid out as Prisma's are. */
export const drizzle: Tool = {
  name: 'Drizzle',
  allowsBlank: true,
  breakpoint: /^> statement-breakpoint$/,
  journal: { path: 'meta/_journal.json', read: readJournal },
  history: {
    schema: 'drizzle',
    columns: ['id', 'hash', 'created_at'],
    read: (rows) => rows.map((row) => ({ keys: [row.created_at ?? '', row.hash ?? ''] })),
    keysOf: ({ journalId, text }) => [
      ...(journalId === undefined ? [] : [journalId]),
      ...[text, text.replaceAll('\n', '\r\n')].map((saved) => createHash('sha256').update(saved).digest('hex')),
    ],
  },
};
