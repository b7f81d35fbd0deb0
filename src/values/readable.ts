import { builtinName, elementType } from './pg-type.js';
import type { PgType } from './types.js';

const HUGE_INTEGER = /\d{16}/;
const HUGE_JSON_NUMBER = /(?<![\w."])\d{16}|\d[eE]\+\d/;
const FAR_YEAR = /\d{6}-/;

const RISKS: Readonly<Record<string, RegExp>> = {
  int8: HUGE_INTEGER,
  json: HUGE_JSON_NUMBER,
  jsonb: HUGE_JSON_NUMBER,
  timestamp: FAR_YEAR,
  timestamptz: FAR_YEAR,
};

/**
 * Whether a value that is stored as this text may be one that JavaScript cannot hold, such as an integer beyond 2^53.
 * It errs on the side of yes.
 */
export function mayBeUnreadable(type: PgType, text: string): boolean {
  const element = elementType(type);
  return element.kind === 'composite' || RISKS[builtinName(element) ?? '']?.test(text) === true;
}
