// Rows of records that name their own keys: JSON objects, and what `transform` gives.
import { baseType, builtinName, isJsonType } from '../../values/index.js';
import { isNodeBuffer, notBytes } from '../cells/bytes.js';
import type { Conventions } from '../cells/conventions.js';
import { isText } from '../cells/reader.js';
import type { Field } from '../destination.js';
import { needing } from '../needs.js';
import { Fault, faultOf, graver } from './fault.js';
import { unquote } from './json-text.js';
import { type Member, membersOf } from './json-values.js';
import { nestedPicker } from './nested-members.js';
import type { RecordFile } from './record-file.js';
import { type Reading, type Records, setField } from './records.js';

/** The current record's members, why it is refused, or `undefined` if it is left out. */
export type Keyed = readonly Member[] | Fault | undefined;

/** Where keyed records come from. */
export interface KeyedSource {
  /**
   * What their values were at first. In `'json'`, null is NULL and a string for a JSON column stays a string. In the
   * others, these are an empty cell and JSON text. In `'csv'`, the option `nulls` has been applied.
   */
  readonly origin: 'json' | 'csv' | 'records';
  readonly conventions?: Conventions;
  read(): Keyed | Promise<Keyed>;
}

/** A key of the records, with the keys that lead to it joined by dots. */
interface Key {
  readonly header: string;
  /** `null` if it is passed over, and absent if it is an embedded object. */
  readonly field: Field | null | undefined;
  /** From the value's JSON text. */
  readonly read: (json: string) => unknown;
}

/** A file can spell a key in any number of ways. */
const MAX_KEYS = 10_000;

/** Reads the JSON text of one field's values. */
export function valueReader(field: Field, reading: Reading, source: Omit<KeyedSource, 'read'>): Key['read'] {
  const { type } = field.column;
  const isFromJson = source.origin === 'json';
  if (isFromJson && isJsonType(type)) return (json) => (json === 'null' ? null : json);
  const nulls = reading.nullsOf(field, source.origin === 'csv' ? [] : undefined);
  const readString = reading.readerOf(field, source.conventions).read;
  const readOther = reading.readerOf(field, { decimal: '.' }).read;
  const isBytes = builtinName(baseType(type)) === 'bytea';
  let warnsOfObject = isText(type);
  return (json) => {
    if (json.startsWith('"')) {
      const text = unquote(json);
      return readString(nulls?.has(text) ? null : text);
    }
    if (json === 'null') return isFromJson ? null : readString(null);
    if (isBytes && !isNodeBuffer(json)) throw notBytes();
    if (warnsOfObject && json.startsWith('{')) {
      warnsOfObject = false;
      reading.warn(
        'PGSTRUCT_LOAD_OBJECT_AS_TEXT',
        `"${field.name}" is a text column and gets JSON objects, whose JSON text is stored.\n` +
          `To store a value from inside them, name its path in the option columns, such as ${field.name}.key.`,
      );
    }
    return json.startsWith('[') ? readString(json) : readOther(json);
  };
}

export class KeyedRows implements Records {
  readonly hasHeader = false;
  fault: Fault | undefined;
  readonly #file: RecordFile;
  readonly #source: KeyedSource;
  readonly #reading: Reading;
  readonly #pick: ReturnType<typeof nestedPicker>;
  readonly #keys = new Map<string, Key>();
  readonly #readers = new Map<Field, Key['read']>();
  /** The number of the last record that gave each field. */
  readonly #seenIn = new Map<Field, number>();
  #records = 0;

  constructor(file: RecordFile, source: KeyedSource, reading: Reading) {
    this.#file = file;
    this.#source = source;
    this.#reading = reading;
    this.#pick = nestedPicker(reading.options.columns, reading.destination);
  }

  get given(): Field[] {
    return [...this.#seenIn.keys()];
  }

  row(): object | undefined | Promise<object | undefined> {
    const keyed = this.#source.read();
    return keyed instanceof Promise ? keyed.then((awaited) => this.#rowOf(awaited)) : this.#rowOf(keyed);
  }

  headerOf(name: string): string | undefined {
    for (const { field, header } of this.#keys.values()) if (field?.name === name) return header;
    return undefined;
  }

  #rowOf(keyed: Keyed): object | undefined {
    if (keyed === undefined) return undefined;
    const row = {};
    this.#records++;
    this.fault = keyed instanceof Fault ? keyed : undefined;
    if (!(keyed instanceof Fault)) this.#fill(row, this.#pick(keyed));
    return row;
  }

  #fill(row: object, members: readonly Member[]): void {
    for (const { 0: header, 1: json } of members) {
      const { field, read } = this.#keys.get(header) ?? this.#newKey(header, members);
      if (field === undefined) this.#fillEmbedded(row, header, json);
      if (!field?.isRead) continue;
      let value: unknown;
      try {
        const isTwice = this.#seenIn.get(field) === this.#records;
        value = isTwice ? Fault.ofRecord(`the record has "${field.name}" twice`) : read(json);
      } catch (error) {
        value = this.#faultOf(error, field, header, json);
      }
      if (value instanceof Fault) this.fault = graver(this.fault, value);
      this.#seenIn.set(field, this.#records);
      setField(row, field, value instanceof Fault ? undefined : value);
    }
  }

  #faultOf(error: unknown, field: Field, header: string, json: string): Fault {
    const fault = faultOf(error, json.startsWith('"') ? unquote(json) : json, field, header, this.#file.current.line);
    // MongoDB wraps a value in an object, as in {"$date": "2024-03-05T10:00:00Z"}.
    const wrappers = /^(?:\{\s*"\$\w+"\s*:\s*)+/.exec(json)?.[0].match(/\$\w+/g);
    if (wrappers)
      needing(fault.error, { option: 'columns', key: [header, ...wrappers].join('.'), choices: [field.name] });
    this.#reading.onFault?.(fault);
    return fault;
  }

  #fillEmbedded(row: object, header: string, json: string): void {
    if (json.startsWith('{')) {
      this.#fill(
        row,
        membersOf(json).map(([key, value]) => [`${header}.${key}`, value]),
      );
    } else if (json === 'null') {
      for (const field of this.#reading.destination.embeddedIn(header)) setField(row, field, null);
    } else this.fault = graver(this.fault, Fault.ofRecord(`${JSON.stringify(header)} is not an object`));
  }

  /** The record's other `members` are looked at too, so that one error names all that are unknown. */
  #newKey(header: string, members: readonly Member[]): Key {
    const { destination } = this.#reading;
    const headers = members.map(([name]) => name).filter((name) => !destination.embeds(name));
    const field = destination.embeds(header)
      ? undefined
      : destination.fieldFor(header, headers, this.#file.current.line);
    if (field && !this.#readers.has(field)) this.#readers.set(field, valueReader(field, this.#reading, this.#source));
    const key = { header, field, read: (field && this.#readers.get(field)) || (() => undefined) };
    if (this.#keys.size < MAX_KEYS) this.#keys.set(header, key);
    return key;
  }
}
