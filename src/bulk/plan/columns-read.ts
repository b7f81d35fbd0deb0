import { columnsIn, type TableColumn, type TableInfo } from '../../catalog/index.js';
import { isBlank, tokenize } from '../../sql/index.js';

const wordsOf = (sql: string): string[] =>
  [...tokenize(sql)].filter((token) => !isBlank(token)).map(({ text }) => text);

/** The columns that the caller's SQL may read: all, if it takes a row as a whole. */
export function columnsRead({ columns }: TableInfo, sql: string): readonly TableColumn[] {
  const words = wordsOf(sql);
  const isWhole = (word: string, at: number) =>
    /^"?(stored|excluded)"?$/i.test(word) && (words[at + 1] !== '.' || words[at + 2] === '*');
  return words.some(isWhole) ? columns : columnsIn(columns, sql);
}

/** As `columnsRead`, without the columns that the SQL names only after `stored`. */
export function inputColumnsRead(table: TableInfo, sql: string): readonly TableColumn[] {
  const words = wordsOf(sql);
  const isStored = (at: number) => /^"?stored"?$/i.test(words[at] ?? '') && words[at + 1] === '.';
  return columnsRead(table, words.filter((_, at) => ![at, at - 1, at - 2].some(isStored)).join(' '));
}

/** The columns that the caller's SQL names after `excluded`. */
export function excludedColumns({ columns }: TableInfo, sql: string): readonly TableColumn[] {
  const words = wordsOf(sql);
  const named = words.filter((_, at) => words[at - 1] === '.' && /^"?excluded"?$/i.test(words[at - 2] ?? ''));
  return columnsIn(columns, named.join(' '));
}

/** The columns, and those that the generated ones among them are made of. */
export function withParts(table: TableInfo, columns: readonly TableColumn[]): TableColumn[] {
  return columns.flatMap((column) => [column, ...columnsIn(table.columns, column.generatedSql ?? '')]);
}

/** Whether the caller's SQL has a subquery on the table itself, whose answer each written row may change. */
export function readsTable(table: TableInfo, sql: string): boolean {
  const words = wordsOf(sql).map((word) => (word.startsWith('"') ? word.slice(1, -1) : word.toLowerCase()));
  return words.includes('select') && words.some((word) => word === table.name || word === table.baseTable?.name);
}
