// The server often accepts a parameter of an outdated type by casting it: '007' sent as an int4 becomes '7' in a text
// column. That can happen without an ALTER, since another search path can lead the same SQL to another table. So a
// request asks the server whether it would still infer the cached types: always where a cast could change a value, and
// otherwise from time to time. The check is only parsed, and never run.
import { isBlank, tokenize } from '../sql/index.js';
import { builtinName, elementType, type PgType } from '../values/index.js';
import { MAX_PARAMETERS, type WireValue } from '../wire/index.js';
import { firstStatement, isPreparable } from './kind.js';

const ANY_TEXT = /^/;
const INTEGER = /^(?:0|-?[1-9]\d*)$/;
/** The values that the server takes as they are written, and of which a cast makes the same number or string. */
const EXACT: Readonly<Record<string, RegExp>> = {
  text: ANY_TEXT,
  varchar: ANY_TEXT,
  int2: INTEGER,
  int4: INTEGER,
  int8: INTEGER,
  bool: /^(?:t|f|true|false)$/,
  uuid: /^[\da-f]{8}-[\da-f]{4}-[\da-f]{4}-[\da-f]{4}-[\da-f]{12}$/,
};
const TIME_TYPES = ['timestamptz', 'timestamp', 'date'];
const UTC = /^(?:Etc\/)?(?:UTC|GMT)$/;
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

/** Whether a statement assigns to no column, so that its parameters get no cast but those that the server calls implicit. */
export const onlyReads = (text: string): boolean =>
  isPreparable(text) && !/\b(?:insert|merge|(?<!\bfor\s+(?:no\s+key\s+)?)update)\b/i.test(text);

/** Whether the value stays as it is when it is assigned, from this type, to a column of any other. */
export function survivesAssignment(value: WireValue, type: PgType): boolean {
  const exact = EXACT[builtinName(type) ?? ''];
  return value === null || exact === ANY_TEXT || exact?.test(value as string) === true;
}

/** Whether values of this type, beyond those in `EXACT`, keep their meaning under an implicit cast. */
export function survivesComparison(type: PgType, timeZone: string | undefined): boolean {
  const name = builtinName(elementType(type)) ?? '';
  // Times are sent in UTC, and the server converts between their types in the session's zone.
  return TIME_TYPES.includes(name) ? UTC.test(timeZone ?? '') : type.kind === 'array' && name in EXACT;
}
