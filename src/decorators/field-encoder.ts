import { didYouMean } from '../suggest.js';
import {
  builtinType,
  type Encoder,
  elementType,
  encoderFor,
  formatComposite,
  isJsonType,
  JSON_NULL,
  type PgAttribute,
  type PgType,
  refuseSql,
  typeLabel,
  ValueError,
} from '../values/index.js';
import { jsonWriter } from './json/write.js';
import { mappingOf } from './mapping.js';
import type { Class, MappedColumn, Mapping } from './types.js';
import { valueAt } from './value-at.js';

/** What is known of the place that a value is written to. */
export interface FieldEncoderOptions {
  readonly typmod?: number | undefined;
  /** Whether it is a query's parameter, whose type the server may have left open. */
  readonly parameter?: boolean | undefined;
  readonly onJsonText?: (() => void) | undefined;
}

const JSON_OID = 114;

/**
 * Writes a field's values to a column of `type`, with its scanner, `@Json` class or `@Composite` class applied.
 * If the declaration does not fit the type, that is a `ValueError` for the first value, so a field that is never
 * written does no harm.
 */
export function fieldEncoder(column: MappedColumn, type: PgType, options: FieldEncoderOptions = {}): Encoder {
  const { composite, json, scanner } = column;
  if (composite) return encoderFor(type, { ...options, leaf: (element) => compositeEncoder(composite(), element) });
  if (json === undefined) return encoderFor(type, { ...options, scanner });

  if (!isJsonType(elementType(type))) {
    const jsonType = builtinType(JSON_OID);
    const isUntyped = options.parameter && (type.name === 'text' || type.name === 'unknown');
    if (isUntyped && jsonType) return { text: fieldEncoder(column, jsonType, { onJsonText: options.onJsonText }).text };
    return refusal('the field is declared @Json, which needs json or jsonb', 'Remove @Json, or change the type.');
  }
  const { target } = json;
  if (target === undefined) return encoderFor(type, { ...options, scanner });
  return encoderFor(type, { ...options, leaf: (element) => jsonClassEncoder(target(), element) });
}

function refusal(reason: string, remedy: string): Encoder {
  return {
    text() {
      throw new ValueError('INVALID_VALUE', reason, remedy);
    },
  };
}

function jsonClassEncoder(target: Class, type: PgType): Encoder {
  const { text, binary } = encoderFor(type, {});
  const write = jsonWriter(target);
  const plain = (value: unknown): unknown => {
    refuseSql(value);
    return value === JSON_NULL ? value : write(value);
  };
  return { text: (value) => text(plain(value)), binary: binary && ((value, out) => binary(plain(value), out)) };
}

/** A row value is written whole, so every attribute needs a field, and `readOnly` and the like do not apply. */
function compositeEncoder(target: Class, type: PgType): Encoder {
  const mapping = mappingOf(target);
  if (type.kind !== 'composite') {
    return refusal(
      `the field is declared @Composite, and ${typeLabel(type)} is not a named composite type`,
      'Remove @Composite, or cast a parameter to the composite type.',
    );
  }
  const names = type.attributes.map(({ name }) => name);
  const stray = mapping.columns.find(({ name, computed }) => !computed && !names.includes(name));
  if (stray) {
    return refusal(
      `${typeLabel(type)} has no attribute "${stray.name}" for ${mapping.name}.${stray.field}`,
      `Rename the field with @Column, or @Ignore it.${didYouMean(stray.name, names)}`,
    );
  }
  const writers = type.attributes.map((attribute) => attributeWriter(mapping, attribute));
  const asText = encoderFor(type, {});
  return {
    text(value) {
      if (typeof value === 'string') return asText.text(value);
      if (Object.prototype.toString.call(value) === '[object Object]') {
        return formatComposite(writers.map((write) => write(value as object)));
      }
      throw new ValueError('INVALID_VALUE', `the value is not a ${mapping.name} or a plain object with its fields`);
    },
  };
}

function attributeWriter(mapping: Mapping, { name, type, typmod }: PgAttribute): (row: object) => string | null {
  const column = mapping.columns.find((each) => each.name === name);
  if (column === undefined) {
    const reason = `${mapping.name} has no field for the attribute "${name}", which would become NULL`;
    return refusal(reason, 'Add the field to the class.').text;
  }
  const encoder = fieldEncoder(column, type, { typmod });
  return (row) => {
    const value = valueAt(row, column.path);
    try {
      return value === null || value === undefined ? null : encoder.text(value);
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw new ValueError(
        error.code,
        `in ${mapping.name}.${column.field}, ${error.reason}`,
        error.remedy,
        error.cause,
      );
    }
  };
}
