// Chooses a new column's type. It tries each cell with the reader that will load it, so the table takes its own file.
import { ValueError } from '../../values/index.js';
import type { CellReader, Conventions } from '../cells/conventions.js';
import { type DateFormat, likelyFormats } from '../cells/date-format.js';
import { timestampReader } from '../cells/datetime.js';
import { isMarker } from '../cells/markers.js';
import { readMoment } from '../cells/moment.js';
import { numericReader } from '../cells/number.js';
import { isJson, unquote } from '../records/json-text.js';

/** What a cell is. Cells of several kinds make a column of text, unless one type holds them all. */
type Kind = 'boolean' | 'number' | 'moment' | 'uuid' | 'jsonb' | 'text';

const BOOLEANS = [/^(?:true|false)$/i, /^(?:yes|no)$/i, /^[yn]$/i, /^[tf]$/i];
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** No zero or plus leads it, as in a postcode or a phone number, and `12E3` is a code too. */
const NUMBER = /^-?(?:0|[1-9]\d*|(?:0|[1-9]\d*)?\.\d+|\d(?:\.\d+)?[eE][-+]\d{1,3}|\d\.\d+[eE]\d{1,3})$/;
const GROUPED = /^[-\u2212]?(?!0\d)\d[\d.,'’ \u00a0\u202f]*(?:[eE][-+]\d{1,3})?$/;
/** What JSON allows and `jsonb` does not. */
const NOT_JSONB = /\\u0000|\\ud[89ab]..(?!\\ud[c-f])|(?<!\\ud[89ab]..)\\ud[c-f]|\d[e][-+]?\d{4,}\s*[,\]}]|[[{]{500}/i;
const MAX_NUMBER_LENGTH = 1000;

const isJsonb = (text: string) => /^[[{]/.test(text) && !NOT_JSONB.test(text) && isJson(text);

/** What is known of one column, from its cells so far. */
export class ColumnType {
  /** Whether any cell is not empty. */
  isFilled = false;
  #kind: Kind | undefined;
  /** The options that would let a column of text have a better type. */
  #doubt: string | undefined;
  #marker: string | undefined;
  /** Whether a cell was `NaN` or `infinity`, which fit a type but do not prove it. */
  #special: 'nan' | 'infinity' | undefined;
  readonly #booleans = new Set<string>();
  #number: 'integer' | 'bigint' | 'numeric' = 'integer';
  #hasTime = false;
  #hasZone = false;
  #lacksZone = false;
  /** Whether a time without a zone cannot be placed in the zone of the options. */
  #isUnplaced = false;
  /** Whether all values came from JSON, so that a `jsonb` column would take any mix of them. */
  #isAllJson = true;
  #hasNested = false;
  readonly #conventions: Conventions;
  readonly #format: DateFormat | undefined;
  readonly #nulls: ReadonlySet<string>;
  readonly #readNumber: CellReader;
  readonly #readInstant: CellReader;
  readonly #order: Parameters<typeof readMoment>[1];

  constructor(conventions: Conventions, format: DateFormat | undefined, nulls: ReadonlySet<string>) {
    this.#conventions = conventions;
    this.#format = format;
    this.#nulls = nulls;
    this.#readNumber = numericReader(conventions, -1);
    this.#readInstant = timestampReader(conventions, -1, true);
    this.#order = { given: conventions.dateOrder };
  }

  /** The type's name. */
  get sql(): string {
    if (this.#format) return this.#momentType(this.#format.hasTime, this.#format.hasZone);
    if (this.#hasNested && this.#isAllJson) return 'jsonb';
    return this.#isPlain ? 'text' : this.#bestType();
  }

  /** Why a column that looks like numbers or dates is text. */
  get note(): string | undefined {
    if (this.sql !== 'text' || this.#kind === 'text' || this.#kind === undefined) return undefined;
    const marker =
      this.#marker && `it has "${this.#marker}". If that marks a missing value, add it to the option nulls`;
    return [this.#openQuestion, marker].filter(Boolean).join('; and ') || undefined;
  }

  /** Takes a cell of CSV. */
  addCell(cell: string | null): void {
    if (cell === null || (this.#kind === 'text' && this.isFilled)) return;
    const text = cell.trim();
    if (text === '' || this.#nulls.has(text)) return;
    this.isFilled = true;
    this.#isAllJson = false;
    this.#add(this.#kindOf(text));
  }

  /** Takes a value's JSON text. `isFromJson` says that a string is one, whatever it looks like. */
  addJson(json: string, isFromJson: boolean): void {
    if (json === 'null') return;
    if (!isFromJson && json.startsWith('"')) {
      this.addCell(unquote(json));
      return;
    }
    this.isFilled = true;
    if (NOT_JSONB.test(`${json},`)) this.#isAllJson = false;
    if (json.startsWith('"')) {
      const text = unquote(json);
      if (this.#nulls.has(text) || this.#kind === 'text') return;
      const kind = text === '' ? 'text' : this.#kindOf(text.trim());
      this.#add(kind === 'moment' || kind === 'uuid' || kind === undefined ? kind : 'text');
    } else if (/^[[{]/.test(json)) {
      this.#hasNested = true;
      this.#add(isJsonb(json) ? 'jsonb' : 'text');
    } else if (/^[tf]/.test(json)) this.#add(this.#kindOf(json));
    else this.#add(json.length > MAX_NUMBER_LENGTH || /e[-+]?\d{4}/i.test(json) ? 'text' : this.#widen(json));
  }

  get #openQuestion(): string | undefined {
    const isMixed = this.#hasZone && this.#lacksZone && (!this.#conventions.zone || this.#isUnplaced);
    return this.#doubt ?? (isMixed ? 'only some of its times have a zone. Set the option timeZone' : undefined);
  }

  get #isPlain(): boolean {
    const fitsSpecial =
      !this.#special || this.#kind === 'number' || (this.#kind === 'moment' && this.#special !== 'nan');
    return !fitsSpecial || this.#marker !== undefined || this.#openQuestion !== undefined;
  }

  #bestType(): string {
    if (this.#kind === 'number') return this.#special ? 'numeric' : this.#number;
    if (this.#kind === 'moment') return this.#momentType(this.#hasTime, this.#hasZone);
    if (this.#kind !== 'boolean') return this.#kind ?? 'text';
    // A column of `F`, or of `NO`, more likely holds codes.
    const words = [...this.#booleans];
    const isPair = (pair: RegExp, at: number) =>
      words.every((word) => pair.test(word)) && (at === 0 || words.length > 1);
    return BOOLEANS.some(isPair) ? 'boolean' : 'text';
  }

  #momentType(hasTime: boolean, hasZone: boolean): string {
    if (!hasTime && !hasZone) return 'date';
    return hasZone || (this.#conventions.zone && !this.#isUnplaced) ? 'timestamptz' : 'timestamp';
  }

  #add(kind: Kind | undefined): void {
    if (kind !== undefined) this.#kind = (this.#kind ?? kind) === kind ? kind : 'text';
  }

  /** Gives `undefined` for a cell that says nothing of the type. */
  #kindOf(text: string): Kind | undefined {
    if (this.#format) return 'text';
    const number = text.length > MAX_NUMBER_LENGTH ? undefined : this.#asNumber(text);
    if (number) return number;
    if (/^(?:NaN|-?[Ii]nfinity)$/.test(text)) {
      this.#special = text === 'NaN' ? 'nan' : (this.#special ?? 'infinity');
      return undefined;
    }
    if (text.length <= 5 && BOOLEANS.some((pair) => pair.test(text))) {
      this.#booleans.add(text.toLowerCase());
      return 'boolean';
    }
    if (isMarker(text)) {
      this.#marker ??= text;
      return undefined;
    }
    return UUID.test(text) ? 'uuid' : isJsonb(text) ? 'jsonb' : this.#asMoment(text);
  }

  #asNumber(text: string): Kind | undefined {
    const { decimal, pointMayGroup } = this.#conventions;
    const isPlain = NUMBER.test(text);
    if (!isPlain && !GROUPED.test(text)) return undefined;
    const doubt = "its numbers could mean two things. Set the option decimal to '.' or ','";
    try {
      const number = this.#readNumber(text) as string;
      if (isPlain || decimal !== undefined) return this.#widen(number);
      // Without a fraction, digits in groups may be a phone number or an address, and `1,2` may be a list.
      if (/,\d+\.|\.\d+,/.test(text) || (pointMayGroup && number.includes('.'))) return this.#widen(number);
      if (!text.includes(',')) return undefined;
    } catch (error) {
      if ((error as ValueError).code !== 'AMBIGUOUS_VALUE') return undefined;
    }
    this.#doubt ??= doubt;
    return 'number';
  }

  #widen(number: string): Kind {
    if (this.#number === 'numeric') return 'number';
    if (!/^-?\d+$/.test(number)) this.#number = 'numeric';
    else if (number.length > 9) {
      const value = BigInt(number);
      if (BigInt.asIntN(64, value) !== value) this.#number = 'numeric';
      else if (BigInt.asIntN(32, value) !== value) this.#number = 'bigint';
    }
    return 'number';
  }

  #asMoment(text: string): Kind {
    // Such years are more likely part of a code, and the server may not have them.
    if (/^\d{5,}\D| BC$/i.test(text)) return 'text';
    try {
      const { zone, clock } = readMoment(text, this.#order);
      this.#hasTime ||= text.includes(':') || clock % 86_400_000 !== 0 || zone !== undefined;
      if (zone) this.#hasZone = true;
      else this.#lacksZone = true;
      if (zone && zone.fixed === undefined) this.#readInstant(text);
      else if (!zone && this.#conventions.zone && !this.#isUnplaced) this.#place(text);
      return 'moment';
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      if (error.code !== 'AMBIGUOUS_VALUE') return 'text';
      if (this.#doubt) return 'moment';
      const [format] = error.reason.includes('century') ? likelyFormats(text) : [];
      this.#doubt = format
        ? `its years have no century. Give its pattern, such as ${format}, in the option dateFormats`
        : "its dates could mean two things. Set the option dateOrder to 'DMY' or 'MDY'";
      return 'moment';
    }
  }

  #place(text: string): void {
    try {
      this.#readInstant(text);
    } catch {
      this.#isUnplaced = true;
    }
  }
}
