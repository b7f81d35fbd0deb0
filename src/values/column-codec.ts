import { arrayDecoder } from './codecs/array-read.js';
import { arrayEncoder } from './codecs/array-write.js';
import { codecFor } from './codecs/by-type.js';
import { noticingJsonText } from './codecs/json-write.js';
import { isVectorType } from './codecs/vector.js';
import { takingForeignObjects } from './foreign-objects.js';
import { baseType, isJsonType } from './pg-type.js';
import { isScannerValue, readOnlyEncoder, scannerDecoder, scannerEncoder } from './scanner-codec.js';
import type { Decoder, Encoder, PgType, Scanner } from './types.js';

export interface DecoderOptions {
  /** The column's name, for the scanner. */
  readonly column: string;
  readonly scanner?: Scanner<unknown> | undefined;
  /** Supplies the decoder of the innermost type, in place of the scanner and the built-in one. */
  readonly leaf?: ((elementType: PgType) => Decoder) | undefined;
}

export interface EncoderOptions {
  readonly scanner?: Scanner<unknown> | undefined;
  /** The column's type modifier. With it, a value that the server would round or cut to fit is refused. */
  readonly typmod?: number | undefined;
  /** For a query's parameter: text also takes numbers, bigints, booleans and Dates, and types with no codec Dates. */
  readonly parameter?: boolean | undefined;
  /** Called for a string that reads as a JSON object or array, and is about to be stored as a JSON string. */
  readonly onJsonText?: (() => void) | undefined;
  /** Supplies the encoder of the innermost type, in place of the scanner and the built-in one. */
  readonly leaf?: ((elementType: PgType) => Encoder) | undefined;
}

/** How to read a column of any type. Build it once per result shape, not per value. */
export function decoderFor(type: PgType, options: DecoderOptions): Decoder {
  const base = baseType(type);
  if (base.kind === 'array') return arrayDecoder(decoderFor(base.element, options), base.delimiter);
  if (options.leaf) return options.leaf(base);
  return options.scanner ? scannerDecoder(options.scanner, base, options.column) : codecFor(base).decoder;
}

/** How to write a column or parameter of any type. This never throws: a refusal comes with the value. */
export function encoderFor(type: PgType, options: EncoderOptions = {}): Encoder {
  const { leaf, parameter = false, typmod = -1 } = options;
  const scanner = leaf ? undefined : options.scanner;
  if (scanner && !scanner.format) return readOnlyEncoder;
  if (type.kind === 'domain') return encoderFor(type.base, { ...options, typmod: Math.max(typmod, type.typmod) });
  const base = baseType(type);
  if (base.kind === 'array') {
    const inner = baseType(base.element);
    const holdsArrays = inner.kind === 'array' || isVectorType(inner) || (!scanner && isJsonType(inner));
    const whole = arrayEncoder({
      element: encoderFor(base.element, options),
      elementOid: base.element.oid,
      delimiter: base.delimiter,
      isElement: (nested) => holdsArrays || (scanner !== undefined && isScannerValue(scanner, inner, nested)),
    });
    return takingForeignObjects(whole, base);
  }
  if (scanner) return scannerEncoder(scanner, base, { typmod, parameter });
  const encoder = leaf ? leaf(base) : takingForeignObjects(codecFor(base).encoder({ typmod, parameter }), base);
  return options.onJsonText && isJsonType(base) ? noticingJsonText(encoder, options.onJsonText) : encoder;
}
