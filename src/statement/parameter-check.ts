// The server takes many an old type of a parameter by casting it: '007' as an int4 becomes '7' in a column of text. No
// ALTER is needed for that, as another search path can lead the same SQL to another table. So a flight has the server
// check that it would still choose the remembered types. The check is only parsed, and never run.
import { isBlank, tokenize } from '../sql/index.js';
import type { PgType } from '../values/index.js';
import { MAX_PARAMETERS, type WireValue } from '../wire/index.js';
import { firstStatement, isPreparable } from './kind.js';

const INTEGER_TYPES = [20, 21, 23];
const PLAIN_INTEGER = /^(?:0|-?[1-9]\d*)$/;
const CLOSERS: Readonly<Record<string, string>> = { search: 'set', cycle: 'using' };

/** What to parse. */
export interface ParameterCheck {
  readonly text: string;
  readonly oids: readonly number[];
}

/** Where the statement proper begins, after a WITH list. That list may write, and so has to stay at the top. */
function afterWithList(statement: string): number {
  let depth = 0;
  let last = '';
  /** In a SEARCH or CYCLE clause, the word before its last. */
  let closer: string | undefined;
  let mayEnd = false;
  for (const token of /^with\b/i.test(statement) ? tokenize(statement) : []) {
    if (isBlank(token)) continue;
    const text = token.text.toLowerCase();
    if (mayEnd && !/^(?:,|as|search|cycle)$/.test(text)) return token.offset;
    if (mayEnd) closer = CLOSERS[text];
    depth += Number(text === '(') - Number(text === ')');
    mayEnd = depth === 0 && (closer ? last === closer : text === ')');
    last = text;
  }
  return 0;
}

/**
 * The statement inside a WITH, where the server infers its parameters' types, and then a comparison of each with a
 * parameter of the remembered type. Arrays compare only if their elements' types are the very same.
 */
export function parameterCheck(text: string, types: readonly PgType[]): ParameterCheck | undefined {
  if (!isPreparable(text) || 2 * types.length > MAX_PARAMETERS) return undefined;
  const statement = firstStatement(text);
  const start = afterWithList(statement);
  const comparisons = types.map((type, at) => {
    const [inferred, remembered] = [`$${at + 1}`, `$${types.length + at + 1}`];
    const same = `ARRAY[${inferred}] = ARRAY[${remembered}]`;
    // An array of arrays has the type of an array of their elements, so that alone would take text[] for text.
    return type.kind === 'array' ? `${same} AND COALESCE(${inferred}, ${remembered}) IS NULL` : same;
  });
  return {
    text: `${start ? `${statement.slice(0, start)},` : 'WITH'} pgstruct_types AS (${statement.slice(start)}) SELECT WHERE ${comparisons.join(' AND ')}`,
    oids: [...types.map(() => 0), ...types.map(({ oid }) => oid)],
  };
}

/** Whether a cast could change a value. It leaves NULL and plain integers, the most common keys, as they are. */
export function castsMatter(values: readonly WireValue[], types: readonly PgType[]): boolean {
  return values.some(
    (value, at) =>
      value !== null && !(INTEGER_TYPES.includes(types[at]?.oid as number) && PLAIN_INTEGER.test(value as string)),
  );
}
