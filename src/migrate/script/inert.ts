import { type Token, tokenize } from '../../sql/index.js';

/** The SQL with spaces for its comments and for the tags of its dollar quotes. Offsets stay the same. */
export function blankInertParts(sql: string): string {
  return [...tokenize(sql)].map(blankInert).join('');
}

function blankInert({ kind, text }: Token): string {
  if (kind === 'comment') return ' '.repeat(text.length);
  const tag = kind === 'string' ? /^\$[^$]*\$/.exec(text)?.[0].length : undefined;
  return tag ? ' '.repeat(tag) + text.slice(tag, -tag) + ' '.repeat(tag) : text;
}
