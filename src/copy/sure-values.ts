import type { SentField } from '../bulk/index.js';
import { baseType } from '../values/index.js';

/** The types of which the server takes every value that an encoder has written in binary. */
const SURE = /^(bool|int[248]|float[48]|uuid|text|varchar|bytea|date|timestamp|timestamptz|numeric)$/;

/** Tells whether the server is sure to take a value of the field in binary, if its encoder writes one. */
export function sureTest({ column }: SentField): (value: unknown) => boolean {
  const { name, schema, kind } = baseType(column.type);
  const { typmod } = column.base;
  if (schema !== 'pg_catalog' || kind !== 'base' || !SURE.test(name)) return () => false;
  if (typmod < 0) return () => true;
  return (value) => name === 'varchar' && typeof value === 'string' && value.length <= typmod - 4;
}
