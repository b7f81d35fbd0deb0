import { baseType, builtinType, type PgType } from '../values/index.js';

/** What a column reads as when its field has no scanner or class. `json` is whatever `JSON.parse` gives. */
export type ValueKind = 'boolean' | 'number' | 'string' | 'Date' | 'Buffer' | 'json' | 'array';

const KINDS: Readonly<Record<string, ValueKind>> = {
  bool: 'boolean',
  int2: 'number',
  int4: 'number',
  int8: 'number',
  float4: 'number',
  float8: 'number',
  timestamp: 'Date',
  timestamptz: 'Date',
  bytea: 'Buffer',
  json: 'json',
  jsonb: 'json',
};

/** The JavaScript side of the value table for one type. */
export function valueKind(type: PgType): ValueKind {
  const base = baseType(type);
  if (base.kind === 'array') return 'array';
  // By OID, because anyone may call a type int4.
  return KINDS[builtinType(base.oid)?.name ?? ''] ?? 'string';
}
