// What a load must know of its table before it reads the first record.
import {
  findTable,
  missingTableMessage,
  readTypes,
  type TableColumn,
  type TableInfo,
  userTypesIn,
} from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { WriteError } from '../errors.js';
import type { TableName } from '../sql/index.js';
import { builtinName, elementType, type PgType } from '../values/index.js';
import type { MoneyFormat, RangeType } from './cells/conventions.js';

export interface TableFacts {
  readonly table: TableInfo;
  /** The NOT NULL columns that have a default, with the server's text for it where it is a constant. */
  readonly defaults: ReadonlyMap<TableColumn, string | null | undefined>;
  /** Absent if no column needs it. */
  readonly money: MoneyFormat | undefined;
  readonly ranges: ReadonlyMap<number, RangeType>;
  /** See `Conventions.octalChars`. False if no column needs it. */
  readonly octalChars: boolean;
}

/** Whether a default, as the server prints it, is made of literals and casts alone. */
export function isConstant(sql: string): boolean {
  const bare = sql.replace(/'[^']*'|"[^"]*"/g, '').replace(/::[\w. ]*(?:\(\d+(?:,\d+)?\)[a-z ]*)?/g, '');
  return !/[a-z]|\P{ASCII}/iu.test(bare.replace(/\b(?:true|false|ARRAY|ROW)\b/g, ''));
}

/** A view's column is never NOT NULL by itself, but the one that it shows may be. */
export function refusesNull({ baseTable }: TableInfo, column: TableColumn): boolean {
  let bottom = baseTable;
  while (bottom?.baseTable) bottom = bottom.baseTable;
  return column.notNull || Boolean(bottom?.columns.some(({ name, notNull }) => notNull && name === column.origin));
}

export async function readTableFacts(session: Session, name: TableName): Promise<TableFacts> {
  const table = await findTable(session, name);
  if (!table) throw new WriteError('UNKNOWN_TABLE', await missingTableMessage(session, name));
  const defaulted = table.columns.filter((column) => column.defaultSql && refusesNull(table, column));
  const constant = defaulted.filter(({ defaultSql }) => isConstant(defaultSql as string));
  const hasMoney = table.columns.some(({ type }) => builtinName(elementType(type)) === 'money');
  const asked = constant.map(({ defaultSql, base }) => `pg_catalog.concat((${defaultSql})::${base.bareSql})`);
  const hasChar = table.columns.some(({ type }) => builtinName(elementType(type)) === 'char');
  if (hasChar) asked.push(`pg_catalog.current_setting('server_version_num')`);
  if (hasMoney) asked.push('pg_catalog.scale(0::money::numeric)', '0::money');
  const texts = asked.length === 0 ? [] : ((await session.query(`SELECT ${asked.join(', ')}`)).rows[0] ?? []);
  return {
    table,
    defaults: new Map(defaulted.map((column) => [column, texts[constant.indexOf(column)]])),
    money: hasMoney ? moneyFormat(...(texts.slice(-2) as [string, string])) : undefined,
    octalChars: hasChar && Number(texts[constant.length]) >= 150_000,
    ranges: await userRanges(session, table),
  };
}

/** The range types in the table's columns that are not built in, by OID. */
async function userRanges(session: Session, table: TableInfo): Promise<Map<number, RangeType>> {
  const oids = userTypesIn(table.columns.map(({ type }) => type)).map(({ oid }) => oid);
  if (oids.length === 0) return new Map();
  const { rows } = await session.query(
    `SELECT oid, rngsubtype, oid = rngmultitypid FROM pg_catalog.unnest('{${oids}}'::pg_catalog.oid[]) oid
JOIN pg_catalog.pg_range ON oid IN (rngtypid, rngmultitypid)`,
  );
  const bounds = await readTypes(
    session,
    rows.map(([, bound]) => Number(bound)),
  );
  return new Map(
    rows.map(([oid, , multiple], at) => [Number(oid), { bound: bounds[at] as PgType, isMultiple: multiple === 't' }]),
  );
}

function moneyFormat(scale: string, zero: string): MoneyFormat {
  return {
    scale: Number(scale),
    decimal: /0(\D)0/.exec(zero)?.[1] ?? '.',
    symbol: zero.replace(/0(\D0+)?/, '').trim(),
  };
}
