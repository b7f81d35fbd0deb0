import { codecFor } from './codecs/by-type.js';
import { byteaText, parseBytea } from './codecs/bytea.js';
import type { Destination } from './codecs/codec.js';
import { jsonbTextEncoder } from './codecs/json-write.js';
import { storable } from './codecs/strings.js';
import { utf8Encoder } from './codecs/text.js';
import { builtinName } from './pg-type.js';
import type { ColumnInfo, Decoder, Encoder, PgType, Scanner } from './types.js';
import { kindOf, ValueError } from './value-error.js';

/** What one of our own scanners does better than `scan` and `format` can, for the types where it gives an answer. */
export interface Shortcuts {
  readonly decoder?: (type: PgType) => Decoder | undefined;
  readonly encoder?: (type: PgType) => Encoder | undefined;
}

// Kept beside the scanners and not on them, so that `{ ...ours, scan }` does not inherit a way around its `scan`.
const shortcutsOf = new WeakMap<Scanner<unknown>, Shortcuts>();

/** Freezes and registers a scanner of pgstruct's own. Its values are arrays only for a vector type. */
export function ownScanner<T>(scanner: Required<Scanner<T>>, shortcuts: Shortcuts = {}): Required<Scanner<T>> {
  shortcutsOf.set(scanner, shortcuts);
  return Object.freeze(scanner);
}

function scannerFailed(method: 'scan' | 'format', error: unknown): ValueError {
  if (error instanceof ValueError) return error;
  return new ValueError('SCANNER_FAILED', `the scanner's ${method}() threw`, "See this error's cause.", error);
}

function columnInfo(name: string, type: PgType): ColumnInfo {
  return Object.freeze({ name, typeOid: type.oid, typeName: type.name });
}

/** Reads a type that is neither an array nor a domain through a scanner. */
export function scannerDecoder(scanner: Scanner<unknown>, type: PgType, column: string): Decoder {
  const shortcut = shortcutsOf.get(scanner)?.decoder?.(type);
  if (shortcut) return shortcut;
  const info = columnInfo(column, type);
  const isBytea = builtinName(type) === 'bytea';
  return {
    text(text) {
      // A scanner sees the hex form whatever bytea_output says.
      const input = isBytea && !text.startsWith('\\x') ? byteaText(parseBytea(text)) : text;
      try {
        return scanner.scan(input, info);
      } catch (error) {
        throw scannerFailed('scan', error);
      }
    },
  };
}

/** Stands in for the encoder of a field whose scanner has no `format`. */
export const readOnlyEncoder: Encoder = {
  text() {
    throw new ValueError(
      'READ_ONLY_SCANNER',
      "the field's scanner has no format()",
      'Give the scanner a format(), or declare the field readOnly.',
    );
  },
};

/** Writes a type that is neither an array nor a domain through a scanner that has `format`. */
export function scannerEncoder(scanner: Scanner<unknown>, type: PgType, destination: Destination): Encoder {
  const shortcut = shortcutsOf.get(scanner)?.encoder?.(type);
  if (shortcut) return shortcut;
  const format = (value: unknown): string => {
    let text: unknown;
    try {
      text = scanner.format?.(value);
    } catch (error) {
      throw scannerFailed('format', error);
    }
    if (typeof text === 'string') return text;
    throw new ValueError('SCANNER_FAILED', `the scanner's format() gave ${kindOf(text)}`, 'Make it return a string.');
  };
  // Every other codec takes a string as the server's text, but these two would make a JSON string of it.
  const name = builtinName(type);
  if (name === 'json') return utf8Encoder((value) => storable(format(value)));
  if (name === 'jsonb') return jsonbTextEncoder((value) => storable(format(value)));
  const { text, binary } = codecFor(type).encoder(destination);
  return { text: (value) => text(format(value)), binary: binary && ((value, out) => binary(format(value), out)) };
}

/**
 * Whether an array inside an array column's value is one of the scanner's values, as `[x, y]` may be in a `point[]`,
 * and not a further dimension. Only the scanner can tell: it is a value if the scanner reads it back as an array.
 */
export function isScannerValue(scanner: Scanner<unknown>, type: PgType, nested: unknown[]): boolean {
  if (shortcutsOf.has(scanner)) return false;
  try {
    const read = scanner.scan(scanner.format?.(nested) as string, columnInfo('', type));
    return Array.isArray(read) && Array.isArray(read[0]) === Array.isArray(nested[0]);
  } catch {
    return false;
  }
}
