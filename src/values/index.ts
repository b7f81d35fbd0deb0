export { ByteWriter } from './byte-writer.js';
export type { DecoderOptions, EncoderOptions } from './column-codec.js';
export { decoderFor, encoderFor } from './column-codec.js';
export { formatComposite, parseComposite } from './composite.js';
export { JSON_NULL } from './json-write.js';
export { baseType, builtinType, elementType, isJsonType, typeLabel } from './pg-type.js';
export { scanners } from './scanners.js';
export type { ColumnInfo, Decoder, Encoder, PgAttribute, PgType, Scanner } from './types.js';
export { ValueError } from './value-error.js';
