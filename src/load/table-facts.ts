// What a load must know of its table before it reads the first record.
import { findTable, missingTableMessage, type TableColumn, type TableInfo } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { WriteError } from '../errors.js';
import type { TableName } from '../sql/index.js';
import { builtinName, elementType } from '../values/index.js';
import type { MoneyFormat } from './cells/conventions.js';

export interface TableFacts {
  readonly table: TableInfo;
  /** The server's text for the default of each NOT NULL column where that is a constant. */
  readonly defaults: ReadonlyMap<TableColumn, string | null>;
  /** Absent if no column needs it. */
  readonly money: MoneyFormat | undefined;
}

/** Whether a default, as the server prints it, is made of literals and casts alone. */
function isConstant(sql: string): boolean {
  const bare = sql.replace(/'[^']*'|"[^"]*"/g, '').replace(/::[\w. ]*(?:\(\d+(?:,\d+)?\)[a-z ]*)?/g, '');
  return !/[a-z]|\P{ASCII}/iu.test(bare.replace(/\b(?:true|false|ARRAY|ROW)\b/g, ''));
}

export async function readTableFacts(session: Session, name: TableName): Promise<TableFacts> {
  const table = await findTable(session, name);
  if (!table) throw new WriteError('UNKNOWN_TABLE', await missingTableMessage(session, name));
  const constant = table.columns.filter(({ notNull, defaultSql }) => notNull && defaultSql && isConstant(defaultSql));
  const hasMoney = table.columns.some(({ type }) => builtinName(elementType(type)) === 'money');
  const asked = constant.map(({ defaultSql, base }) => `pg_catalog.concat((${defaultSql})::${base.bareSql})`);
  if (hasMoney) asked.push('pg_catalog.scale(0::money::numeric)', '0::money');
  const texts = asked.length === 0 ? [] : ((await session.query(`SELECT ${asked.join(', ')}`)).rows[0] ?? []);
  return {
    table,
    defaults: new Map(constant.map((column, at) => [column, texts[at] ?? null])),
    money: hasMoney ? moneyFormat(...(texts.slice(-2) as [string, string])) : undefined,
  };
}

function moneyFormat(scale: string, zero: string): MoneyFormat {
  return {
    scale: Number(scale),
    decimal: /0(\D)0/.exec(zero)?.[1] ?? '.',
    symbol: zero.replace(/0(\D0+)?/, '').trim(),
  };
}
