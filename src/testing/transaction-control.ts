import { outline } from '../sql/index.js';

const NOISE = '(?: work| transaction)?';
const BEGIN = new RegExp(`^(?:begin${NOISE}|start transaction)((?: (?:,|isolation|read|not|deferrable)\\b.*)?)$`);
const END = new RegExp(`^(commit|end|rollback|abort)${NOISE}( and chain| and no chain)?$`);

/** A statement that begins or ends a whole transaction. */
export type Control =
  | { readonly kind: 'begin'; readonly readOnly: boolean }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean };

/** What one statement does to the transaction. `undefined` for all others, savepoint statements included. */
export function controlOf(statement: string): Control | undefined {
  const words = outline(statement, 16);
  const begin = BEGIN.exec(words);
  if (begin) return { kind: 'begin', readOnly: words.lastIndexOf('read only') > words.lastIndexOf('read write') };
  const end = END.exec(words);
  if (!end) return undefined;
  return { kind: end[1] === 'commit' || end[1] === 'end' ? 'commit' : 'rollback', chain: end[2] === ' and chain' };
}
