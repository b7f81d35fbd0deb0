// Two session settings change the server's text output. A wrong DateStyle shows in the text itself, and the decoder
// refuses it. Floats rounded by extra_float_digits look like any others, so that setting has to be asked for.
import { ScanError } from '../../errors.js';
import type { PgType } from '../../values/types.js';
import type { TypedColumn } from './types.js';

const FLOAT4 = 700;
const FLOAT8 = 701;

export const SHOW_FLOAT_DIGITS = 'SHOW extra_float_digits';
export const SHOW_DATE_STYLE = 'SHOW DateStyle';

function holdsFloat(type: PgType): boolean {
  if (type.kind === 'array') return holdsFloat(type.element);
  if (type.kind === 'domain') return holdsFloat(type.base);
  if (type.kind === 'composite') return type.attributes.some((attribute) => holdsFloat(attribute.type));
  return type.oid === FLOAT4 || type.oid === FLOAT8;
}

/** Whether a float arrives as text, given which columns come in binary form. */
export function hasTextFloats(columns: readonly TypedColumn[], binary?: readonly boolean[]): boolean {
  return columns.some((column, index) => !binary?.[index] && holdsFloat(column.type));
}

export function printsExactFloats(extraFloatDigits: string | null | undefined): boolean {
  return Number(extraFloatDigits) >= 1;
}

export function roundedFloatsError(): ScanError {
  return new ScanError(
    'UNSUPPORTED_SETTING',
    'This session has extra_float_digits below 1, so the server rounds the floats that it prints.\n' +
      'Run SET extra_float_digits = 1, which is the default.',
  );
}
