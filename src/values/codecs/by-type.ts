import { type BuiltinName, builtinName, isExtensionType } from '../pg-type.js';
import type { PgType } from '../types.js';
import { boolCodec } from './boolean.js';
import { byteaCodec } from './bytea.js';
import type { Codec } from './codec.js';
import { dateCodec, timestampCodec } from './datetime.js';
import { float4Codec, float8Codec } from './float.js';
import { isSpatialType, spatialCodec } from './geometry.js';
import { int2Codec, int4Codec, int8Codec, oidCodec } from './integer.js';
import { jsonbDecoder, jsonDecoder } from './json-read.js';
import { jsonbEncoder, jsonEncoder } from './json-write.js';
import { numericCodec } from './numeric.js';
import { charCodec, enumCodec, nameCodec, serverTextCodec, textCodec, unknownCodec, varcharCodec } from './text.js';
import { uuidCodec } from './uuid.js';
import { isVectorType, vectorCodec } from './vector.js';

const BUILTIN_CODECS: Partial<Record<BuiltinName, Codec>> = {
  bool: boolCodec,
  int2: int2Codec,
  int4: int4Codec,
  int8: int8Codec,
  float4: float4Codec,
  float8: float8Codec,
  numeric: numericCodec,
  text: textCodec,
  bpchar: textCodec,
  varchar: varcharCodec,
  name: nameCodec,
  char: charCodec,
  unknown: unknownCodec,
  uuid: uuidCodec,
  date: dateCodec,
  timestamp: timestampCodec,
  timestamptz: timestampCodec,
  bytea: byteaCodec,
  json: { decoder: jsonDecoder, encoder: () => jsonEncoder },
  jsonb: { decoder: jsonbDecoder, encoder: () => jsonbEncoder },
  oid: oidCodec,
  regclass: oidCodec,
  regnamespace: oidCodec,
  regproc: oidCodec,
  regprocedure: oidCodec,
  regrole: oidCodec,
  regtype: oidCodec,
};

/** The codec of a type that is neither an array nor a domain. */
export function codecFor(type: PgType): Codec {
  const name = builtinName(type);
  if (name !== undefined) return BUILTIN_CODECS[name] ?? serverTextCodec;
  if (type.kind === 'enum') return enumCodec;
  if (isExtensionType(type, 'citext')) return textCodec;
  if (isVectorType(type)) return vectorCodec;
  return isSpatialType(type) ? spatialCodec : serverTextCodec;
}
