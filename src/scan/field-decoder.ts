import { type Class, jsonReader, type MappedColumn, mappingOf } from '../decorators/index.js';
import type { Binary, TypedColumn } from '../statement/index.js';
import {
  type Decoder,
  decoderFor,
  elementType,
  isJsonType,
  type PgType,
  parseComposite,
  typeLabel,
  ValueError,
} from '../values/index.js';
import { attributeError } from './cell-error.js';
import { generatedReader } from './generated-reader.js';
import { plainReader, type RowReader } from './plain-reader.js';
import { type Match, planInstances, type RowPlan } from './plan.js';

/** Refuses at the first value and not before, since `NULL AS theme` has the type text and does no harm. */
function refusal(reason: string, remedy: string): Decoder {
  return {
    text() {
      throw new ValueError('INVALID_VALUE', reason, remedy);
    },
  };
}

function jsonClassDecoder(target: Class, { text, binary }: Decoder): Decoder {
  const read = jsonReader(target);
  return {
    text: (value) => read(text(value)),
    binary: binary && ((bytes, start, end) => read(binary(bytes, start, end))),
  };
}

/** A decoder that may say in which form it wants each field of an anonymous row value. */
type FieldDecoder = Decoder & { readonly fields?: readonly Binary[] | undefined };

/** Reads an anonymous row value by position. `type` is composite once a value has shown what it holds. */
function anonymousDecoder(target: Class, type: PgType, match: Match): FieldDecoder {
  const { text } = refusal(
    'the row value has no named type, and on this client the server does not say what its fields are',
    "Use pg's own client without the pipeline option, or cast the value to a composite type. Or use to_jsonb with @Json.",
  );
  if (type.kind !== 'composite') return { text, binary: () => text(''), fields: [] };
  const mapping = mappingOf(target);
  const plan = planInstances(
    mapping,
    type.attributes.map(({ name }) => name),
    'position',
  );
  const columns = type.attributes.map((each, at) => ({
    name: plan.slots[at]?.column?.name as string,
    type: each.type,
  }));
  const { reader, binary: fields } = typedReader(plan, columns, match);
  const binary = (bytes: Buffer, start: number): unknown => {
    try {
      return reader.bytes(bytes, start);
    } catch (failure) {
      throw attributeError({ owner: mapping.name, slots: plan.slots }, failure);
    }
  };
  return { text, binary, fields };
}

function compositeDecoder(target: Class, type: PgType, match: Match): FieldDecoder {
  if (type.name === 'record' && type.schema === 'pg_catalog') return anonymousDecoder(target, type, match);
  if (type.kind !== 'composite') {
    return refusal(
      `the field is declared @Composite, and ${typeLabel(type)} is no composite type`,
      'Remove @Composite.',
    );
  }
  const mapping = mappingOf(target);
  const { attributes } = type;
  const names = attributes.map(({ name }) => name);
  const inner = match === 'position' ? 'subset' : match;
  const plan = planInstances(mapping, names, inner);
  const { reader } = typedReader(plan, attributes, inner);
  return {
    text(text) {
      const cells = parseComposite(text);
      if (cells.length !== Math.max(attributes.length, 1)) {
        const reason = `the row value has ${cells.length} fields, and ${typeLabel(type)} has ${attributes.length}`;
        throw new ValueError('MALFORMED_VALUE', reason, 'If the type was being altered, run the query again.');
      }
      try {
        return reader.text(cells);
      } catch (failure) {
        throw attributeError({ owner: mapping.name, slots: plan.slots }, failure);
      }
    },
  };
}

/** Reads a column of `type` for a field, with its scanner, `@Json` class or `@Composite` class applied. */
function fieldDecoder(field: MappedColumn | undefined, column: string, type: PgType, match: Match): FieldDecoder {
  const { composite, json, scanner } = field ?? {};
  if (composite) {
    const leaf = compositeDecoder(composite(), elementType(type), match);
    return { ...decoderFor(type, { column, leaf: () => leaf }), fields: leaf.fields };
  }
  if (json && !isJsonType(elementType(type))) {
    return refusal(
      'the field is declared @Json, which needs json or jsonb',
      'Cast the column to jsonb, or remove @Json.',
    );
  }
  const target = json?.target;
  if (target === undefined) return decoderFor(type, { column, scanner });
  return decoderFor(type, { column, leaf: (element) => jsonClassDecoder(target(), decoderFor(element, { column })) });
}

/** The reader for a plan, given its columns' types, and which columns it expects in binary form. */
export function typedReader(
  plan: RowPlan,
  columns: readonly TypedColumn[],
  match: Match,
): { reader: RowReader; binary: Binary[] } {
  const decoders = columns.map(({ name, type, asText }, index): FieldDecoder | undefined => {
    const slot = plan.slots[index];
    const decoder = slot && fieldDecoder(slot.column, name, type, match);
    return asText && decoder ? { text: decoder.text } : decoder;
  });
  return {
    reader: generatedReader(plan, decoders) ?? plainReader(plan, decoders),
    binary: decoders.map((decoder) => decoder?.fields ?? decoder?.binary !== undefined),
  };
}
