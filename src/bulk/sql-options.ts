// The options that hold the caller's SQL, which becomes a part of larger statements.

import { invalidArgument } from '../errors.js';
import { BoundSql } from '../scan/index.js';
import { isBlank, type Token, tokenize } from '../sql/index.js';
import { type Fragment, isFragment } from '../wildcard/index.js';
import type { WriteOptions } from './types.js';

export const isSql = (value: unknown): boolean =>
  (typeof value === 'string' && value.trim() !== '') || isFragment(value);

/** Where an option's SQL stands. */
export type Place = { readonly option: 'set'; readonly field: string } | { readonly option: 'updateWhere' | 'where' };

/** A fragment that has values. */
export interface ValuedSql {
  readonly place: Place;
  readonly bound: BoundSql;
}

/** The options with what `replace` makes of each piece of SQL in them. */
export function mapSql(
  options: WriteOptions,
  replace: (sql: string | Fragment, place: Place) => string | Fragment,
): WriteOptions {
  const { set, updateWhere, deleteMissing } = options;
  const fields = Object.entries(set ?? {}).flatMap(([field, sql]) =>
    sql ? [[field, replace(sql, { option: 'set', field })]] : [],
  );
  return {
    ...options,
    set: fields.length > 0 ? Object.fromEntries(fields) : undefined,
    updateWhere: updateWhere && replace(updateWhere, { option: 'updateWhere' }),
    deleteMissing:
      typeof deleteMissing === 'object'
        ? { max: deleteMissing.max, where: deleteMissing.where && replace(deleteMissing.where, { option: 'where' }) }
        : deleteMissing,
  };
}

const hasSql = ({ set, updateWhere, deleteMissing }: WriteOptions): boolean =>
  Boolean(set || updateWhere || deleteMissing);

/** The text, which must be one expression. */
function textOf(sql: string | Fragment, place: Place): string {
  const { text, values } = typeof sql === 'string' ? { text: sql, values: [] } : sql;
  const option =
    place.option === 'set' ? `set.${place.field}` : place.option === 'where' ? 'deleteMissing.where' : place.option;
  const refusal = (why: string) => invalidArgument(`The option ${option} must be one SQL expression, but ${why}`);
  // A filter that came out empty must not stand for every row.
  if ([...tokenize(text)].every(isBlank)) throw refusal('it is empty.');
  let depth = 0;
  for (const { kind, text: piece } of tokenize(text)) {
    if (kind === 'unterminated') throw refusal('a quote or comment in it is never closed.');
    if (kind === 'symbol') depth += Number('(['.includes(piece)) - Number(')]'.includes(piece));
    if (depth < 0) throw refusal('its brackets do not match.');
    if (kind === 'symbol' && (piece === ';' || (piece === ',' && depth === 0))) throw refusal(`it has a "${piece}".`);
    if ((kind === 'positional' || kind === 'named') && !(Number(piece.slice(1)) - 1 in values))
      throw refusal(`it has the placeholder ${piece}.\nTo pass a value, use sql\`…\`.`);
  }
  if (depth > 0) throw refusal('its brackets do not match.');
  return text;
}

/** The options with their SQL as text, and with the default for `duplicates` that `set` brings. */
export function withSqlAsText(options: WriteOptions): WriteOptions {
  if (!hasSql(options)) return options;
  const texts = mapSql(options, textOf);
  return { ...texts, duplicates: options.duplicates ?? (texts.set ? 'error' : undefined) };
}

/** The fragments with values among the options as the caller gave them, if there are any. */
export function valuedSqlIn(options: WriteOptions): ValuedSql[] | undefined {
  if (!hasSql(options)) return undefined;
  const found: ValuedSql[] = [];
  mapSql(options, (sql, place) => {
    if (typeof sql !== 'string' && sql.values.length > 0)
      found.push({ place, bound: new BoundSql(sql.text, sql.values) });
    return sql;
  });
  return found.length > 0 ? found : undefined;
}

/**
 * Whether SQL in the options, which is text by now, could mean something else if it were parsed again: a constant such
 * as `'today'` is read by the clock and the session's settings, and a table's name may come to lead to another.
 */
export function isFixedByParsing({ set, updateWhere, keyWhere }: WriteOptions): boolean {
  const isFixed = ({ kind, text }: Token) => kind === 'string' || (kind === 'word' && /^(?:select|table)$/i.test(text));
  return [...Object.values(set ?? {}), updateWhere, keyWhere].some(
    (sql) => typeof sql === 'string' && [...tokenize(sql)].some(isFixed),
  );
}
