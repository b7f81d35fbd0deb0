// Whether a view shows only rows that a partial index covers. The server prints both conditions in one way, so a part
// that they share is the same words.
import { isBlank, tokenize } from '../sql/index.js';

/** The words of `sql`, without the names that qualify others. */
function wordsOf(sql: string): string[] {
  const words = [...tokenize(sql)].filter((token) => !isBlank(token)).map(({ text }) => text);
  return words.filter((word, at) => word !== ';' && word !== '.' && words[at + 1] !== '.');
}

/** Cuts the words at each `separator` outside brackets. */
function split(words: readonly string[], separator: string): string[][] {
  const parts: string[][] = [[]];
  let depth = 0;
  for (const word of words) {
    if (word === '(') depth++;
    else if (word === ')') depth--;
    if (depth === 0 && word === separator) parts.push([]);
    else parts.at(-1)?.push(word);
  }
  return parts;
}

/** The conditions that must all hold. The server prints a list of them inside one pair of brackets. */
function conjuncts(words: readonly string[]): string[] {
  const parts = words[0] === '(' && words.at(-1) === ')' ? split(words.slice(1, -1), 'AND') : [];
  return parts.length > 1 ? parts.flatMap(conjuncts) : [words.join(' ')];
}

/** Whether the WHERE of the view's `definition` has every part of the index's `predicate`. */
export function filtersBy(definition: string, predicate: string): boolean {
  const [, condition = []] = split(wordsOf(definition), 'WHERE');
  const holding = conjuncts(split(condition, 'ORDER')[0] ?? []);
  return conjuncts(wordsOf(predicate)).every((part) => holding.includes(part));
}
