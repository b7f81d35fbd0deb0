// The values of the fragments in a write's options. They stand in its SQL as literals, since that SQL also goes where
// no parameter can. The server says which type each meets, so that it is encoded as a query's parameter would be.
import { isDeepStrictEqual } from 'node:util';
import { readTypes, type TableInfo } from '../../catalog/index.js';
import type { Session, Statement } from '../../connection/index.js';
import { Lru } from '../../lru.js';
import { quoteLiteral, quoteTable, tokenize } from '../../sql/index.js';
import type { PgType } from '../../values/index.js';
import { type TextResult, uniqueName } from '../../wire/index.js';
import { raiseSql } from '../general/sql/raise.js';
import type { WriteRequest } from '../options.js';
import { mapSql, type ValuedSql } from '../sql-options.js';

const PROBES_PER_TABLE = 20;

/** By the text of the probe. A `TableInfo` belongs to one connection and one state of its table. */
const remembered = new WeakMap<TableInfo, Lru<string, readonly PgType[]>>();

function withPlaceholders(text: string, replace: (index: number) => string): string {
  const pieces = Array.from(tokenize(text), ({ kind, text: piece }) =>
    kind === 'positional' ? replace(Number(piece.slice(1)) - 1) : piece,
  );
  return pieces.join('');
}

/** Each fragment, with the number of values that those before it have. */
function numbered({ fragments = [] }: WriteRequest): (ValuedSql & { readonly first: number })[] {
  let count = 0;
  return fragments.map((fragment) => {
    const first = count;
    count += fragment.bound.values.length;
    return { ...fragment, first };
  });
}

/** A query that uses every fragment as the write will. It is only ever parsed. */
function probeSql(request: WriteRequest, table: TableInfo): string {
  const name = quoteTable(table);
  const selects = numbered(request).map(({ place, bound, first }) => {
    const sql = `(${withPlaceholders(bound.text, (index) => `$${first + index + 1}`)}\n)`;
    const from = `FROM ${name} stored${place.option === 'where' ? '' : `, ${name} excluded`}`;
    if (place.option !== 'set') return `(SELECT ${sql} IS TRUE ${from})`;
    const columnName = request.mapping?.columns.find(({ field }) => field === place.field)?.name ?? place.field;
    const column = table.columns.find((each) => each.name === columnName);
    return `(SELECT ${sql}${column ? `::${column.base.bareSql}` : ''} ${from})`;
  });
  return `SELECT ${selects.join(', ')}`;
}

/** The last but one gives the types' OIDs, and notes them for the rest of the transaction. */
function questionFor(probe: string): Statement[] {
  const name = uniqueName();
  const oids = `SELECT set_config('pgstruct.types', array_to_string(parameter_types::pg_catalog.oid[], ','), true)
FROM pg_catalog.pg_prepared_statements WHERE name = '${name}'`;
  return [{ text: `PREPARE ${name} AS ${probe}` }, { text: oids }, { text: `DEALLOCATE ${name}` }];
}

/** The statements that ask for the types of the request's values: none, if it has none. They need a transaction. */
export function typeQuestion(request: WriteRequest, table: TableInfo): Statement[] {
  return request.fragments ? questionFor(probeSql(request, table)) : [];
}

/** One round trip on any client. */
function ask(session: Session, question: readonly Statement[]): Promise<TextResult[]> {
  return session.speaksProtocol ? session.batch(question) : session.script(question.map(({ text }) => text).join('; '));
}

function inlined(request: WriteRequest, types: readonly PgType[]): WriteRequest {
  const fragments = numbered(request);
  const options = mapSql(request.options, (sql, place) => {
    const fragment = fragments.find((each) => isDeepStrictEqual(each.place, place));
    if (fragment === undefined) return sql;
    const { bound, first } = fragment;
    const texts = bound.encode(types.slice(first, first + bound.values.length)) as (string | null)[];
    const literals = texts.map((text) => (text === null ? '(NULL)' : `(${quoteLiteral(text)})`));
    return withPlaceholders(bound.text, (index) => literals[index] as string);
  });
  return { ...request, options };
}

/** The request with its values in place. `answer` ends with the results of `typeQuestion`, if that has been sent. */
export async function withValues(
  session: Session,
  request: WriteRequest,
  table: TableInfo,
  answer: readonly TextResult[] | undefined,
): Promise<WriteRequest> {
  const probe = probeSql(request, table);
  const oids = (answer ?? (await ask(session, questionFor(probe)))).at(-2)?.rows[0]?.[0] as string;
  const types = await readTypes(session, oids.split(',').map(Number), true);
  const ofTable = remembered.get(table) ?? new Lru(PROBES_PER_TABLE);
  remembered.set(table, ofTable);
  ofTable.set(probe, types);
  return inlined(request, types);
}

/** As `withValues`, by the types of last time, if there are any. `proof` raises `stale` if they are others now. */
export function recallValues(
  request: WriteRequest,
  table: TableInfo,
): { readonly request: WriteRequest; readonly proof: readonly Statement[] } | undefined {
  if (request.fragments === undefined) return { request, proof: [] };
  const probe = probeSql(request, table);
  const types = remembered.get(table)?.get(probe);
  if (types === undefined) return undefined;
  const check = `SELECT ${raiseSql('stale')} WHERE current_setting('pgstruct.types') <> '${types.map(({ oid }) => oid)}'`;
  return { request: inlined(request, types), proof: [...questionFor(probe), { text: check }] };
}
