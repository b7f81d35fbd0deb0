// Which values the server is sure to take in binary, if their encoder writes that.
import type { SentField } from '../../bulk/index.js';
import { baseType } from '../../values/index.js';

const SURE = /^(bool|int[248]|float[48]|uuid|text|varchar|bytea|date|timestamp|timestamptz|numeric)$/;

function builtInName({ column }: SentField): string {
  const { name, schema, kind } = baseType(column.type);
  return schema === 'pg_catalog' && kind === 'base' ? name : '';
}

export const isAlwaysSure = (field: SentField): boolean =>
  SURE.test(builtInName(field)) && field.column.base.typmod < 0;

export function sureTest(field: SentField): (value: unknown) => boolean {
  if (isAlwaysSure(field)) return () => true;
  const length = builtInName(field) === 'varchar' ? field.column.base.typmod - 4 : -1;
  return (value) => typeof value === 'string' && value.length <= length;
}
