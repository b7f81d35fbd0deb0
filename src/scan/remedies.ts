// What to do about a parameter that is refused, by us or by the server. The server's messages may be in any language,
// so these go by codes, types and values.

import { sqlState } from '../connection/index.js';
import { type Class, mappingOf, preserveHint } from '../decorators/index.js';
import { baseType, isDate, type PgType } from '../values/index.js';
import { isColumnList } from '../wildcard/index.js';

/** For a value that its encoder refuses. `label` is `$1` or `@name`. */
export function parameterRemedy(label: string, type: PgType, value: unknown): string | undefined {
  const { name, kind } = baseType(type);
  if (Array.isArray(value) && kind !== 'array') {
    return `To match any of a list, write = ANY(${label}) in place of IN (${label}). For JSON, write ${label}::jsonb.`;
  }
  if (/^int[248]$/.test(name) && Number.isFinite(value) && !Number.isInteger(value)) {
    return `To compare with a fraction, write ${label}::numeric.`;
  }
  const untyped = name === 'text' || name === 'unknown';
  return untyped ? `If another type is meant, cast it in the SQL, as in ${label}::jsonb.` : undefined;
}

/** A statement's values, with the types that they were last encoded for. */
export interface Sent {
  readonly text: string;
  readonly values: readonly unknown[];
  readonly types: readonly PgType[] | undefined;
  /** The class that the rows are read into. */
  readonly target: Class | undefined;
  label(index: number): string;
}

/** For the error that a statement has ended in. */
export function statementRemedy(error: Error, { text, values, types, target, label }: Sent): string | undefined {
  const list = values.findIndex(isColumnList);
  if (list >= 0)
    return `The parameter ${label(list)} is the text of a Wildcard(…). Inside sql\`…\`, write sql.wildcard(…).`;

  const state = sqlState(error);
  if (state === '42601' && /\bin\s*\(\s*\)/i.test(text)) {
    return 'IN () is not valid SQL. Pass the list as one array, which may be empty: = ANY($1), or <> ALL($1) for NOT IN.';
  }
  if (state === '42703' && target) {
    // The server's hint ends in the column that was probably meant.
    const meant = /\.(\w+)\W+$/.exec((error as { hint?: string }).hint ?? '')?.[1] ?? '';
    return mappingOf(target)
      .columns.map((column) => preserveHint(column, [meant]).trim())
      .find(Boolean);
  }
  const index = Number(/\$(\d+)/.exec(error.message)?.[1]) - 1;
  if ((state === '42P08' || state === '42P18') && index < values.length) {
    return `Cast ${label(index)} where it first stands, as in ${label(index)}::text IS NULL.`;
  }
  const date = values.findIndex((value, at) => isDate(value) && types?.[at]?.name.endsWith('range'));
  if (state === '22P02' && date >= 0) {
    return `The server takes ${label(date)} for a range. For a point in time, cast it, as in ${label(date)}::timestamptz.`;
  }
  return undefined;
}
