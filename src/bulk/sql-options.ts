// The options that hold the caller's SQL, which becomes a part of larger statements.

import { invalidArgument } from '../errors.js';
import { BoundSql } from '../scan/index.js';
import { isBlank, quoteLiteral, tokenize } from '../sql/index.js';
import { isDate } from '../values/index.js';
import { type Fragment, isFragment } from '../wildcard/index.js';
import type { WriteOptions } from './types.js';

export const isSql = (value: unknown): boolean =>
  (typeof value === 'string' && value.trim() !== '') || isFragment(value);

/** An array may also be meant as JSON, but not as the operand of ANY or ALL. */
function withListsAsText(text: string, values: readonly unknown[]): unknown[] {
  const words = [...tokenize(text)].filter((token) => !isBlank(token)).map((token) => token.text);
  const isOperand = (at: number) => words[at - 1] === '(' && /^(any|all|some)$/i.test(words[at - 2] ?? '');
  return values.map((value, index) => {
    if (!Array.isArray(value) || !words.every((word, at) => word !== `$${index + 1}` || isOperand(at))) return value;
    const elements = Array.from(
      value,
      (element) => new BoundSql('SELECT $1', [element]).encode(undefined)[0] as string | null,
    );
    return `{${elements.map((each) => (each === null ? 'NULL' : `"${each.replace(/["\\]/g, '\\$&')}"`)).join()}}`;
  });
}

/** One expression, with each value as a quoted literal. The server gives that its type as it would a parameter. */
function textOf(option: string, sql: string | Fragment): string {
  const { text, values } = typeof sql === 'string' ? { text: sql, values: [] } : sql;
  const refusal = (why: string) => invalidArgument(`The option ${option} must be one SQL expression, but ${why}`);
  const texts = new BoundSql(text, withListsAsText(text, values)).encode(undefined) as (string | null)[];
  // A filter that came out empty must not stand for every row.
  if ([...tokenize(text)].every(isBlank)) throw refusal('it is empty.');
  let depth = 0;
  const pieces = Array.from(tokenize(text), ({ kind, text: piece }) => {
    if (kind === 'unterminated') throw refusal('a quote or comment in it is never closed.');
    if (kind === 'symbol') depth += Number('(['.includes(piece)) - Number(')]'.includes(piece));
    if (depth < 0) throw refusal('its brackets do not match.');
    if (kind === 'symbol' && (piece === ';' || (piece === ',' && depth === 0))) throw refusal(`it has a "${piece}".`);
    if (kind !== 'positional' && kind !== 'named') return piece;
    const value = texts[Number(piece.slice(1)) - 1];
    if (value === undefined) throw refusal(`it has the placeholder ${piece}.\nTo pass a value, use sql\`…\`.`);
    return value === null ? '(NULL)' : `(${quoteLiteral(value)})`;
  });
  if (depth > 0) throw refusal('its brackets do not match.');
  return pieces.join('');
}

/** The options with their SQL as text, and with the default for `duplicates` that `set` brings. */
export function withSqlAsText(options: WriteOptions): WriteOptions {
  const { set, updateWhere, deleteMissing } = options;
  if (!set && !updateWhere && !deleteMissing) return options;
  const texts = Object.entries(set ?? {}).flatMap(([name, sql]) => (sql ? [[name, textOf(`set.${name}`, sql)]] : []));
  const scope = typeof deleteMissing === 'object' ? deleteMissing : undefined;
  return {
    ...options,
    set: texts.length > 0 ? Object.fromEntries(texts) : undefined,
    duplicates: options.duplicates ?? (texts.length > 0 ? 'error' : undefined),
    updateWhere: updateWhere && textOf('updateWhere', updateWhere),
    deleteMissing: scope
      ? { max: scope.max, where: scope.where && textOf('deleteMissing.where', scope.where) }
      : deleteMissing,
  };
}

/** A fragment that has a Date among its values. */
export interface DatedSql {
  readonly text: string;
  /** Its values, with `null` for the others. */
  readonly dates: readonly unknown[];
  /** The field that it sets, if any. */
  readonly field?: string;
  /** Whether it knows only the stored row. */
  readonly isScope?: boolean;
}

const holdsDate = (value: unknown): boolean => isDate(value) || (Array.isArray(value) && value.some(isDate));

/** Those among the options as the caller gave them. */
export function datedSqlIn({ set, updateWhere, deleteMissing }: WriteOptions): DatedSql[] | undefined {
  if (!set && !updateWhere && !deleteMissing) return undefined;
  const all = [
    ...Object.entries(set ?? {}).map(([field, sql]) => ({ sql, field })),
    { sql: updateWhere },
    { sql: typeof deleteMissing === 'object' ? deleteMissing.where : undefined, isScope: true },
  ];
  return all.flatMap(({ sql, ...place }) =>
    typeof sql === 'object' && sql.values.some(holdsDate)
      ? { ...place, text: sql.text, dates: sql.values.map((value) => (holdsDate(value) ? value : null)) }
      : [],
  );
}
