import { isBlank, type Token, tokenize } from './lexer.js';

/** One statement of a script. */
export interface SqlStatement {
  /** From its first token to its last: without the semicolon and the comments around it. */
  readonly text: string;
  /** Where `text` begins in the script. */
  readonly offset: number;
}

const ROUTINE = /^create (or replace )?(function|procedure) /;

/**
 * Cuts a script where the server would. Empty statements are left out. A string or comment that is never closed
 * stays in the last statement, so that the server reports it.
 */
export function splitStatements(sql: string): SqlStatement[] {
  const statements: SqlStatement[] = [];
  let first: Token | undefined;
  let last: Token | undefined;
  let parentheses = 0;
  let body: Token | undefined;

  const finish = (): void => {
    if (first && last) {
      statements.push({ text: sql.slice(first.offset, last.offset + last.text.length), offset: first.offset });
    }
    first = last = undefined;
  };

  for (const token of tokenize(sql)) {
    if (isBlank(token)) continue;
    if (token.text === ';' && parentheses === 0 && !body) {
      finish();
      continue;
    }
    first ??= token;
    if (token.text === '(') parentheses++;
    else if (token.text === ')') parentheses = Math.max(0, parentheses - 1);
    else if (body) {
      // The END of a body stands where a statement would begin. That of a CASE, or a column named so, never does.
      if (isWord(token, 'end') && (last === body || last?.text === ';')) body = undefined;
    } else if (parentheses === 0 && isWord(token, 'atomic') && isWord(last, 'begin')) {
      if (ROUTINE.test(outline(sql.slice(first.offset, token.offset), 5))) body = token;
    }
    last = token;
  }
  finish();
  return statements;
}

/**
 * The first `limit` tokens of a statement with a space between them, for telling what kind it is. Words are in
 * lower case; a string shows as `'` and a quoted name as `"`, so that their content cannot pass for a keyword.
 */
export function outline(statement: string, limit = Number.POSITIVE_INFINITY): string {
  const parts: string[] = [];
  for (const token of tokenize(statement)) {
    if (isBlank(token)) continue;
    if (token.kind === 'quoted') parts.push('"');
    else parts.push(token.kind === 'string' || token.kind === 'unterminated' ? "'" : token.text.toLowerCase());
    if (parts.length >= limit) break;
  }
  return parts.join(' ');
}

function isWord(token: Token | undefined, word: string): boolean {
  return token?.kind === 'word' && token.text.toLowerCase() === word;
}
