import { isJsonType } from '../../values/index.js';
import type { Conventions } from '../cells/conventions.js';
import type { Destination, Field } from '../destination.js';
import { isJson, jsonParts, unquote } from './json-text.js';
import { Fault, faultOf, fieldReader, graver, type Records, setField } from './records.js';
import type { LineScanner } from './scanner.js';

/** A key of the records, with the keys that lead to it joined by dots. */
interface Member {
  readonly header: string;
  /** `null` if it is passed over, and absent if it is an embedded object. */
  readonly field: Field | null | undefined;
  /** From the value's JSON text. */
  readonly read: (json: string) => unknown;
}

/** A file can spell a key in any number of ways. */
const MAX_MEMBERS = 10_000;

export class JsonRecords implements Records {
  readonly scanner: LineScanner;
  readonly headerEnd = 0;
  fault: Fault | undefined;
  readonly #destination: Destination;
  readonly #conventions: Conventions;
  readonly #nulls: ReadonlySet<string> | undefined;
  readonly #members = new Map<string, Member>();
  /** The last line that gave each field. */
  readonly #seenOn = new Map<Field, number>();

  constructor(scanner: LineScanner, destination: Destination, conventions: Conventions, nulls?: ReadonlySet<string>) {
    this.scanner = scanner;
    this.#destination = destination;
    this.#conventions = conventions;
    this.#nulls = nulls;
  }

  get given(): Field[] {
    return [...this.#seenOn.keys()];
  }

  next(): object | undefined {
    const { scanner } = this;
    let json = '';
    while (json === '') {
      if (!scanner.next()) return undefined;
      json = scanner.record.trim();
    }
    const row = {};
    this.fault = undefined;
    if (json.startsWith('{') && isJson(json)) {
      this.#fill(row, json, '');
      return row;
    }
    this.fault = Fault.ofRecord('the line is not a JSON object', 'JSON Lines has one whole object on each line.');
    return row;
  }

  headerOf(name: string): string | undefined {
    for (const { field, header } of this.#members.values()) if (field?.name === name) return header;
    return undefined;
  }

  columnAtEnd(): string | undefined {
    const keys = [...this.scanner.unfinished.matchAll(/"([^"\\]{1,100})"\s*:/g)].map((match) => match[1] as string);
    return keys.findLast((key) => this.#destination.knows(key));
  }

  #fill(row: object, json: string, prefix: string): void {
    const { line } = this.scanner;
    const parts = jsonParts(json);
    for (let at = 0; at < parts.length; at += 2) {
      const { header, field, read } = this.#member(prefix + unquote(parts[at] as string));
      const text = parts[at + 1] as string;
      if (field === undefined && text.startsWith('{')) this.#fill(row, text, `${header}.`);
      else if (field === undefined) this.#emptyEmbedded(row, text, header);
      if (!field?.isRead) continue;
      let value: unknown;
      try {
        value = this.#seenOn.get(field) === line ? Fault.ofRecord(`the record has "${field.name}" twice`) : read(text);
      } catch (error) {
        value = faultOf(error, field, header, line);
      }
      if (value instanceof Fault) this.fault = graver(this.fault, value);
      this.#seenOn.set(field, line);
      setField(row, field, value instanceof Fault ? undefined : value);
    }
  }

  #emptyEmbedded(row: object, json: string, header: string): void {
    if (json === 'null') for (const field of this.#destination.embeddedIn(header)) setField(row, field, null);
    else this.fault = graver(this.fault, Fault.ofRecord(`${JSON.stringify(header)} is not an object`));
  }

  #member(header: string): Member {
    let member = this.#members.get(header);
    if (member) return member;
    const destination = this.#destination;
    const isEmbedded = !destination.knows(header) && destination.embeddedIn(header).length > 0;
    const field = isEmbedded ? undefined : destination.fieldFor(header, this.scanner.line);
    member = { header, field, read: field ? this.#readerFor(field) : () => undefined };
    if (this.#members.size < MAX_MEMBERS) this.#members.set(header, member);
    return member;
  }

  #readerFor(field: Field): Member['read'] {
    if (isJsonType(field.column.type)) return (json) => (json === 'null' ? null : json);
    const nulls = this.#nulls;
    const readString = fieldReader(field, this.#conventions, nulls).read;
    const readOther = fieldReader(field, { ...this.#conventions, decimal: '.' }).read;
    const readArray = fieldReader(field, this.#conventions).read;
    return (json) => {
      if (json.startsWith('[')) return readArray(json);
      if (!json.startsWith('"')) return json === 'null' ? null : readOther(json);
      const text = unquote(json);
      return readString(nulls?.has(text) ? null : text);
    };
  }
}
