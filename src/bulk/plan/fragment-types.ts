// The values of the fragments in `set`, `updateWhere` and `deleteMissing.where`. The server says which type each of them
// meets, so that it is encoded as a query's parameter would be. On the direct route it then is a parameter. The general
// route writes it as a literal, since its SQL also goes into DO blocks and functions, which take none.
import { isDeepStrictEqual } from 'node:util';
import { readTypes, type TableInfo } from '../../catalog/index.js';
import type { Session, Statement } from '../../connection/index.js';
import { quoteLiteral, quoteTable, tokenize } from '../../sql/index.js';
import type { PgType } from '../../values/index.js';
import { type TextResult, uniqueName, type WireValue } from '../../wire/index.js';
import { type WriteRequest, withOptions } from '../options.js';
import { mapSql, type Place } from '../sql-options.js';

/** The text of each fragment, with what `replace` makes of each value by its place among the values of all. */
function fragmentTexts({ fragments = [] }: WriteRequest, replace: (index: number) => string) {
  let first = 0;
  return fragments.map(({ place, bound }): { place: Place; text: string } => {
    const pieces = Array.from(tokenize(bound.text), ({ kind, text }) =>
      kind === 'positional' ? replace(first + Number(text.slice(1)) - 1) : text,
    );
    first += bound.values.length;
    return { place, text: pieces.join('') };
  });
}

function withValuesAs(request: WriteRequest, replace: (index: number) => string): WriteRequest {
  const texts = fragmentTexts(request, replace);
  const textAt = (place: Place) => texts.find((each) => isDeepStrictEqual(each.place, place))?.text;
  return withOptions(
    request,
    mapSql(request.options, (sql, place) => textAt(place) ?? sql),
  );
}

const placeholder = (index: number): string => `$${index + 1}`;

/** The request with the values of all its fragments numbered in one sequence, from `$1`. */
export const withNumberedValues = (request: WriteRequest): WriteRequest => withValuesAs(request, placeholder);

/** The request with the values of its fragments as literals. */
export function withInlinedValues(request: WriteRequest, types: readonly PgType[]): WriteRequest {
  const texts = encodeFragments(request, types) as (string | null)[];
  return withValuesAs(request, (index) =>
    texts[index] === null ? '(NULL)' : `(${quoteLiteral(texts[index] as string)})`,
  );
}

/** Encodes the values of all fragments, in one list. */
export function encodeFragments({ fragments = [] }: WriteRequest, types: readonly PgType[]): WireValue[] {
  const values: WireValue[] = [];
  for (const { bound } of fragments)
    values.push(...bound.encode(types.slice(values.length, values.length + bound.values.length)));
  return values;
}

/** The statements that ask for the types: none, if there are no values. They prepare a query that uses each fragment. */
export function typeQuestion(request: WriteRequest, table: TableInfo): Statement[] {
  if (request.fragments === undefined) return [];
  const target = quoteTable(table);
  const selects = fragmentTexts(request, placeholder).map(({ place, text }) => {
    const from = `FROM ${target} stored${place.option === 'where' ? '' : `, ${target} excluded`}`;
    if (place.option !== 'set') return `(SELECT (${text}\n) IS TRUE ${from})`;
    const columnName = request.mapping?.columns.find(({ field }) => field === place.field)?.name ?? place.field;
    const column = table.columns.find((each) => each.name === columnName);
    return `(SELECT (${text}\n)${column ? `::${column.base.bareSql}` : ''} ${from})`;
  });
  const name = uniqueName();
  return [
    { text: `PREPARE ${name} AS SELECT ${selects.join(', ')}` },
    {
      text: `SELECT unnest(parameter_types)::pg_catalog.oid FROM pg_catalog.pg_prepared_statements WHERE name = '${name}'`,
    },
    { text: `DEALLOCATE ${name}` },
  ];
}

/** The types, inside a transaction. `answer` ends with the results of `typeQuestion`, if that has been sent already. */
export async function fragmentTypesIn(
  session: Session,
  request: WriteRequest,
  table: TableInfo,
  answer?: readonly TextResult[],
): Promise<PgType[]> {
  const ask = (question: Statement[]) =>
    session.speaksProtocol ? session.batch(question) : session.script(question.map(({ text }) => text).join('; '));
  const { rows } = (answer ?? (await ask(typeQuestion(request, table)))).at(-2) as TextResult;
  const oids = rows.map(([oid]) => Number(oid));
  return readTypes(session, oids, true);
}

/** The types, for a direct write. If the server refuses a fragment, the caller's transaction stays usable. */
export function askFragmentTypes(session: Session, request: WriteRequest, table: TableInfo): Promise<PgType[]> {
  if (!session.savepoints && session.knownStatus() === 'open') return fragmentTypesIn(session, request, table);
  return session.atomically(
    ({ opened }) => fragmentTypesIn(session, request, table, opened),
    typeQuestion(request, table),
  );
}
