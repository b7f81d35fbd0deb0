/**
 * - `string`: any string constant, with its prefix, continuation lines or dollar quotes.
 * - `word`: a keyword or a name without quotes; `quoted`: a name within quotes.
 * - `positional`: `$1`; `named`: `@name`.
 * - `symbol`: an operator, or one character of punctuation.
 * - `unterminated`: a string, quoted name or comment that is never closed. It reaches to the end of the text.
 */
export type TokenKind =
  'space' | 'comment' | 'string' | 'quoted' | 'word' | 'number' | 'positional' | 'named' | 'symbol' | 'unterminated';

/** A piece of SQL, exactly as it was written. */
export interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  /** An index into the string that was read. */
  readonly offset: number;
}

type Match = readonly [kind: TokenKind, end: number];

// To the server, every character beyond ASCII is a letter.
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const POSITIONAL = /\$\d+/y;
const NUMBER = /\d[\w.]*/y;
const SPACE = /[ \t\n\r\f\v]+/y;
const LINE_COMMENT = /--[^\n\r]*/y;
const QUOTE_OPENING = /(?:[EeBbXxNn]?'|[Uu]&['"]|")/y;
const OPERATOR_CHARACTERS = '+-*/<>=~!@#%^&|`?';

/** Before a name, these stay whole. Any other run of operator characters gives up its last `@` to a placeholder. */
const OPERATORS_ENDING_IN_AT = new Set(['<@', '@@', '^@', '@-@', '?<@', '^<@']);

/** After one of these, `@name` is a value even with no space between. After any other word, `a@b` is an operator. */
const KEYWORDS_BEFORE_A_VALUE = new Set(
  `all and between by case distinct else escape first for from having ilike in like limit next not offset on or
   return returning select then to using when where zone`.split(/\s+/),
);

/**
 * Cuts SQL into tokens where PostgreSQL does, with `standard_conforming_strings` on, which is its default.
 * The tokens, joined, are the text. It never throws: judging the SQL is the server's job.
 */
export function* tokenize(sql: string): Generator<Token, void> {
  let previous: Token | undefined;
  for (let offset = 0; offset < sql.length; ) {
    const [kind, end] = readToken(sql, offset, previous);
    previous = { kind, text: sql.slice(offset, end), offset };
    yield previous;
    offset = end;
  }
}

/** Whether the server would pass over this token. */
export function isBlank(token: Token): boolean {
  return token.kind === 'space' || token.kind === 'comment';
}

function readToken(sql: string, start: number, previous: Token | undefined): Match {
  const simple = (kind: TokenKind, pattern: RegExp): Match | undefined => {
    const end = endOf(pattern, sql, start);
    return end === start ? undefined : [kind, end];
  };
  return (
    simple('space', SPACE) ??
    readQuoted(sql, start) ??
    simple('word', WORD) ??
    simple('number', NUMBER) ??
    simple('comment', LINE_COMMENT) ??
    readBlockComment(sql, start) ??
    simple('positional', POSITIONAL) ??
    readDollarQuoted(sql, start) ??
    readSymbol(sql, start, previous)
  );
}

/** Where a match of `pattern` at `start` ends; `start` itself if there is none. */
function endOf(pattern: RegExp, sql: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(sql) ? pattern.lastIndex : start;
}

function readQuoted(sql: string, start: number): Match | undefined {
  let at = endOf(QUOTE_OPENING, sql, start);
  if (at === start) return undefined;
  const quote = sql[at - 1];
  const backslashEscapes = sql[start] === 'E' || sql[start] === 'e';
  while (at < sql.length) {
    const character = sql[at++];
    if (character === '\\' && backslashEscapes) at++;
    else if (character === quote) {
      const reopening = sql[at] === quote ? at : quote === "'" ? findContinuation(sql, at) : undefined;
      if (reopening === undefined) return [quote === "'" ? 'string' : 'quoted', at];
      at = reopening + 1;
    }
  }
  return ['unterminated', sql.length];
}

/** Two strings with only a line break and `--` comments between them are one, and the first one's `E` holds for both. */
function findContinuation(sql: string, start: number): number | undefined {
  for (let at = start; ; ) {
    const next = endOf(LINE_COMMENT, sql, endOf(SPACE, sql, at));
    if (next === at) return sql[at] === "'" && /[\n\r]/.test(sql.slice(start, at)) ? at : undefined;
    at = next;
  }
}

function readBlockComment(sql: string, start: number): Match | undefined {
  if (!sql.startsWith('/*', start)) return undefined;
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  let depth = 0;
  for (let mark = marks.exec(sql); mark; mark = marks.exec(sql)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return ['comment', marks.lastIndex];
  }
  return ['unterminated', sql.length];
}

function readDollarQuoted(sql: string, start: number): Match | undefined {
  const body = endOf(DOLLAR_TAG, sql, start);
  if (body === start) return undefined;
  const tag = sql.slice(start, body);
  const closing = sql.indexOf(tag, body);
  return closing < 0 ? ['unterminated', sql.length] : ['string', closing + tag.length];
}

function readSymbol(sql: string, start: number, previous: Token | undefined): Match {
  let end = start;
  while (isOperatorCharacter(sql, end)) end++;
  if (end === start) return ['symbol', start + 1];

  const nameEnd = sql[end - 1] === '@' ? endOf(WORD, sql, end) : end;
  // In `@e'…'`, the letter belongs to the string.
  const beforeName = nameEnd > end && endOf(QUOTE_OPENING, sql, end) === end;
  if (!beforeName || OPERATORS_ENDING_IN_AT.has(sql.slice(start, end))) return ['symbol', end];
  if (end - start > 1) return ['symbol', end - 1];
  const afterOperand = previous?.kind === 'word' && !KEYWORDS_BEFORE_A_VALUE.has(previous.text.toLowerCase());
  return afterOperand ? ['symbol', end] : ['named', nameEnd];
}

function isOperatorCharacter(sql: string, at: number): boolean {
  const character = sql[at];
  if (character === undefined || !OPERATOR_CHARACTERS.includes(character)) return false;
  return !sql.startsWith('--', at) && !sql.startsWith('/*', at);
}
