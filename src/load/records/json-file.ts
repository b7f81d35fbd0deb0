import { ValueError } from '../../values/index.js';
import { sridOf } from '../cells/geometry.js';
import type { Names } from '../column-names.js';
import { fold, renamer } from '../column-names.js';
import { invalidFile } from '../errors.js';
import type { FileOptions } from '../types.js';
import { Fault } from './fault.js';
import { JsonArrayScanner } from './json-array-scanner.js';
import { isJson } from './json-text.js';
import { fromJson, type Member, membersOf } from './json-values.js';
import type { RecordFile } from './record-file.js';
import type { Place, Scanner } from './scanner.js';

interface JsonRecord extends Place {
  readonly json: string;
}

const jsonAt = (members: readonly Member[], key: string) => members.find((member) => member[0] === key)?.[1];

/** The records of JSON Lines, of a JSON array or of a FeatureCollection. */
export class JsonFile implements RecordFile {
  readonly scanner: Scanner;
  readonly headerEnd: number;
  current: JsonRecord = { json: '', line: 0, lastLine: 0, isUnended: false };
  readonly held: JsonRecord[] = [];
  readonly #skipLast: number;
  readonly #names: Names;
  readonly #renamed: ReturnType<typeof renamer>;
  /** Whether a Feature's properties are the record, which they are not if the table has a column for all of them. */
  readonly #opensFeatures: boolean;
  /** The JSON text of a FeatureCollection's `crs`, once the first feature is read. */
  #crs: { readonly json: string | undefined } | undefined;

  constructor(scanner: Scanner, names: Names, options: FileOptions) {
    this.scanner = scanner;
    this.headerEnd = scanner.lastLine;
    this.#skipLast = options.skipLast ?? 0;
    this.#names = names;
    this.#renamed = renamer(options.columns);
    this.#opensFeatures = !names.knows('properties') && !names.embeds('properties');
  }

  next(): boolean {
    const { scanner } = this;
    while (scanner.next()) {
      const { line, lastLine, isUnended } = scanner;
      const json = scanner.record.trim();
      if (json === '' && !(scanner instanceof JsonArrayScanner)) continue;
      const record = { json, line, lastLine, isUnended };
      if (this.#skipLast > 0 && this.held.push(record) <= this.#skipLast) continue;
      this.current = this.held.shift() ?? record;
      return true;
    }
    return false;
  }

  /** The current record's keys and values, or why it cannot be read. */
  members(): readonly Member[] | Fault {
    const { json, line } = this.current;
    const isValid = isJson(json);
    if (isValid && json.startsWith('{')) {
      const members = membersOf(json);
      const isFeature = jsonAt(members, 'type') === '"Feature"' && jsonAt(members, 'geometry') !== undefined;
      return isFeature ? this.#ofFeature(members) : members;
    }
    if (!(this.scanner instanceof JsonArrayScanner)) {
      return Fault.ofRecord('the line is not a JSON object', 'JSON Lines has one whole object on each line.');
    }
    // With a quote or a bracket missing, nobody can tell where the records end.
    if (!isValid) throw invalidFile('the record that starts here is not valid JSON.', line);
    return Fault.ofRecord('the item of the array is not an object');
  }

  plain(): Record<string, unknown> | Fault {
    const members = this.members();
    if (members instanceof Fault) return members;
    try {
      const record = Object.fromEntries(members.map(([key, json]) => [key, fromJson(json)]));
      return Object.keys(record).length < members.length ? Fault.ofRecord('the record has a key twice') : record;
    } catch (error) {
      if (error instanceof ValueError) return new Fault(error);
      throw error;
    }
  }

  columnAtEnd(): string | undefined {
    const keys = [...this.scanner.unfinished.matchAll(/"([^"\\]{1,100})"\s*:/g)].map((match) => match[1] as string);
    return keys.findLast((key) => this.#names.knows(key));
  }

  end(): void {
    const { scanner } = this;
    if (!(scanner instanceof JsonArrayScanner) || !this.#crs) return;
    const crs = this.#crsIn(`${scanner.prefix}${scanner.suffix}`);
    try {
      if (crs === this.#crs.json || sridOf(JSON.parse(crs as string)) === sridOf(undefined)) return;
    } catch {
      // A crs that cannot be read is as much of a surprise.
    }
    throw invalidFile('The FeatureCollection names its crs only after its features.\nMove that member before them.');
  }

  #crsIn(collection: string): string | undefined {
    return collection.trim().startsWith('{') && isJson(collection) ? jsonAt(membersOf(collection), 'crs') : undefined;
  }

  /** A Feature as a record of its properties, its `geometry` and its `id`. */
  #ofFeature(feature: readonly Member[]): readonly Member[] {
    const { scanner } = this;
    if (scanner instanceof JsonArrayScanner) this.#crs ??= { json: this.#crsIn(`${scanner.prefix}]}`) };
    const crs = this.#crs?.json;
    const json = jsonAt(feature, 'properties');
    const opens =
      this.#opensFeatures && (json === undefined ? scanner instanceof JsonArrayScanner : /^[{n]/.test(json));
    const properties = opens && json?.startsWith('{') ? membersOf(json) : [];
    const ownId = properties.find(([key]) => fold(key) === 'id')?.[1];
    const isKept = (key: string) =>
      key === 'type'
        ? !opens && this.#names.knows(key)
        : key === 'bbox'
          ? this.#names.knows(key)
          : !opens || key !== 'properties';
    const others = feature.flatMap(([key, value]): Member[] => {
      if (!isKept(key) || (key === 'id' && value === ownId)) return [];
      if (key === 'id' && ownId !== undefined) return [['feature_id', value]];
      const lacksCrs = key === 'geometry' && crs !== undefined && /^\{\s*"/.test(value) && !value.includes('"crs"');
      return [[key, lacksCrs ? `{"crs":${crs},${value.slice(1)}` : value]];
    });
    const named = properties.map(([key, value]): Member => {
      const path = `properties.${key}`;
      return [this.#renamed(path) === undefined ? key : path, value];
    });
    return [...named, ...others];
  }
}
