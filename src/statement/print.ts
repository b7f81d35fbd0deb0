// Converts binary values to the text that the server would print, for decoders and scanners that need text.
import { checkSetting } from '../connection/index.js';
import { baseType, type PgType } from '../values/index.js';
import { type Exchange, type Execution, Request } from '../wire/index.js';
import { hasTextFloats } from './query.js';

const SPECIAL_NUMERICS: Readonly<Record<number, string>> = { 49152: 'NaN', 53248: 'Infinity', 61440: '-Infinity' };

/** The form is: a count of digits, the weight of the first, the sign, the scale; then digits to the base 10,000. */
function numericText(bytes: Buffer): string {
  const [count, weight, sign, scale] = [
    bytes.readUInt16BE(0),
    bytes.readInt16BE(2),
    bytes.readUInt16BE(4),
    bytes.readUInt16BE(6),
  ];
  const digit = (at: number): string =>
    String(at >= 0 && at < count ? bytes.readInt16BE(8 + 2 * at) : 0).padStart(4, '0');
  const digits = (from: number, length: number): string => Array.from({ length }, (_, at) => digit(from + at)).join('');
  const whole = digits(0, Math.max(weight + 1, 0)).replace(/^0+/, '') || '0';
  const fraction = scale > 0 ? `.${digits(weight + 1, Math.ceil(scale / 4)).slice(0, scale)}` : '';
  return SPECIAL_NUMERICS[sign] ?? `${sign ? '-' : ''}${whole}${fraction}`;
}

const utf8 = (bytes: Buffer): string => bytes.toString();

/** The common types, by OID, that spare a round trip: int8, int2, int4, text, unknown, varchar and numeric. */
const PRINTED_HERE: Readonly<Record<number, (bytes: Buffer) => string>> = {
  20: (bytes) => `${bytes.readBigInt64BE()}`,
  21: (bytes) => `${bytes.readInt16BE()}`,
  23: (bytes) => `${bytes.readInt32BE()}`,
  25: utf8,
  705: utf8,
  1043: utf8,
  1700: numericText,
};

/** Gathers values, and has the server print those that only it can, all in one round trip. */
export class Printer {
  readonly #request = new Request();
  readonly #asked: [Execution, (text: string) => void][] = [];
  #parsed: number | undefined;
  #printsFloats = false;

  add(declared: PgType, bytes: Buffer, take: (text: string) => void): void {
    // As its base, a domain's value is spared checks that it may have been stored without.
    const type = baseType(declared);
    const print = PRINTED_HERE[type.oid];
    if (print) {
      take(print(bytes));
      return;
    }
    if (this.#parsed !== type.oid) this.#request.parse(`SELECT pg_catalog.format('%s', $1)`, '', [type.oid]);
    this.#parsed = type.oid;
    this.#printsFloats ||= hasTextFloats([{ name: '', type }]);
    this.#asked.push([this.#request.bind({ values: [bytes] }).execute(), take]);
  }

  /** `textFloats` says that other floats have come as text, so that the setting needs checking anyway. */
  async finish(wire: Exchange, textFloats: boolean): Promise<void> {
    const digits = textFloats || this.#printsFloats ? this.#request.run('SHOW extra_float_digits') : undefined;
    if (this.#request.steps.length > 0) await wire.send(this.#request.sync(), true);
    checkSetting('extra_float_digits', digits?.rows[0]?.[0]);
    for (const [{ rows }, take] of this.#asked) take(rows[0]?.[0] as string);
  }
}
