// Tells from the names alone whether some SQL takes away what other SQL made.
import { isBlank, tokenize } from '../../sql/index.js';

const KINDS = 'table|view|index|sequence|type|domain|schema|extension|column|constraint|trigger|policy';
const NAME = String.raw`[^ ,;()]+(?: \. [^ ,;()]+)*`;
const MAKES = new RegExp(
  `(?:create (?:or replace |unique |unlogged |materialized )?(?:${KINDS})|add(?: column| constraint)?)` +
    ` (?:concurrently )?(?:if not exists )?(${NAME})`,
  'g',
);
const DROPS = new RegExp(
  `drop (?:(?:materialized )?(?:${KINDS}) )?(?:concurrently )?(?:if exists )?(${NAME}(?: , (?!drop )${NAME})*)`,
  'g',
);

/** The tokens with a space between them, in lower case, without comments, strings or the quotes of names. */
export function wordsOfSql(sql: string): string {
  const tokens = [...tokenize(sql)].filter((token) => !isBlank(token) && token.kind !== 'string');
  return tokens.map(({ text }) => text.toLowerCase().replaceAll('"', '').replaceAll(' ', '_')).join(' ');
}

/** The lasting objects that these words make, in their order and without their schemas. */
export function madeBy(words: string): string[] {
  return namesAt(words, MAKES);
}

/** As `madeBy`, for what they drop. */
export function droppedBy(words: string): string[] {
  return namesAt(words, DROPS);
}

function namesAt(words: string, pattern: RegExp): string[] {
  const lists = [...words.matchAll(pattern)].filter(({ index }) => index === 0 || words[index - 1] === ' ');
  return lists.flatMap(([, list = '']) => list.split(' , ').map((name) => name.replace(/.* /, '')));
}
