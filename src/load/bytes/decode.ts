// From bytes to text. No byte is ever replaced: the text ends where one cannot be read.
import { isAscii, isUtf8 } from 'node:buffer';
import { invalidFile } from '../errors.js';

/** How many of a file's first bytes `encodingOf` wants to see. */
export const HEAD_BYTES = 1024;

const SPREADSHEET = 'Save its sheet as CSV.';
const UNPACK = 'Unpack it first; only gzip is read as it is.';

const SIGNATURES: readonly (readonly [start: RegExp, what: string, remedy: string])[] = [
  [/^504b(0304|0506)/, 'a spreadsheet or a zip archive', 'Save its sheet as CSV, or unpack it.'],
  [/^d0cf11e0/, 'an Excel 97 spreadsheet', SPREADSHEET],
  [/^255044462d/, 'a PDF document', 'Export the data as CSV.'],
  [/^5041523115/, 'a Parquet file', 'Read it with a Parquet library, and pass its records to loadFile.'],
  [/^5047444d50/, 'an archive of pg_dump', 'Use pg_restore.'],
  [/^(28b52ffd|fd377a585a|425a683.314159|377abcaf|1f8b)/, 'a compressed archive', UNPACK],
  [/^.{514}7573746172(00|202000)/, 'a tar archive', UNPACK],
  [/^(fffe0000|0000feff)/, 'in UTF-32', 'Save it as UTF-8.'],
];

const MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

/** The standard name of the encoding that a label stands for, if this runtime can read it. */
export function encodingNamed(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

/** The encoding of a file that starts with `head`. A byte-order mark outranks `given`. Throws for a binary file. */
export function encodingOf(head: Buffer, given: string | undefined): string {
  const hex = head.toString('hex', 0, HEAD_BYTES);
  const known = SIGNATURES.find(([start]) => start.test(hex));
  if (known) throw invalidFile(`The file is ${known[1]}, and not CSV or JSON.\n${known[2]}`);
  const marked = Object.entries(MARKS).find(([mark]) => hex.startsWith(mark))?.[1];
  const encoding = marked ?? (given && encodingNamed(given)) ?? unmarkedUtf16(head) ?? 'utf-8';
  const text = new TextDecoder(encoding).decode(head.subarray(0, HEAD_BYTES), { stream: true });
  // A cell may hold an odd control character, but no header does, and no text has many.
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
  const controls = text.match(/[\0-\x08\x0e-\x19]/g)?.length ?? 0;
  if (/^[^\r\n]*\0/.test(text) || controls > Math.max(8, text.length / 20)) {
    throw invalidFile('The file is binary, and not CSV or JSON.\nExport the data as one of those.');
  }
  return encoding;
}

/** Delimiters and line ends are ASCII in any language, so in UTF-16 their other byte is zero. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const zeros = [0, 0];
  const length = Math.min(head.length, HEAD_BYTES);
  for (let at = 0; at < length; at++) if (head[at] === 0) (zeros[at % 2] as number)++;
  const [even = 0, odd = 0] = zeros;
  if (Math.max(even, odd) < Math.max(2, length / 16) || Math.min(even, odd) > Math.max(even, odd) / 4) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** Decodes one file, a chunk at a time. */
export class Decoder {
  readonly encoding: string;
  /** Whether the text that was last given ends at bytes that are not of this encoding. */
  stuck = false;
  readonly #legacy: InstanceType<typeof TextDecoder> | undefined;
  #held: Buffer = Buffer.alloc(0);
  #started = false;

  constructor(encoding: string) {
    this.encoding = encoding;
    this.#legacy = encoding.startsWith('utf-') ? undefined : new TextDecoder(encoding);
  }

  /** The text of the next chunk, without a byte-order mark at the file's start. */
  write(chunk: Buffer): string {
    // Only with `stream` does every version of Node read the euro sign of windows-1252.
    if (this.#legacy) return this.#untilReplaced(this.#legacy.decode(chunk, { stream: true }));
    const bytes = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    const end = this.encoding === 'utf-8' ? wholeCharacters(bytes) : bytes.length & ~1;
    this.#held = bytes.subarray(end);
    const text = this.#unicode(bytes.subarray(0, end));
    if (this.#started || text === '') return text;
    this.#started = true;
    return text.replace(/^\ufeff+/, '');
  }

  end(): void {
    this.stuck = this.#held.length > 0 || Boolean(this.#legacy?.decode());
  }

  #unicode(bytes: Buffer): string {
    // Half a surrogate pair comes through these as it is, and is refused with its cell.
    if (this.encoding === 'utf-16le') return bytes.toString('utf16le');
    if (this.encoding === 'utf-16be') return Buffer.from(bytes).swap16().toString('utf16le');
    if (isAscii(bytes)) return bytes.toString('latin1');
    if (isUtf8(bytes)) return bytes.toString();
    this.stuck = true;
    const mended = Buffer.from(bytes.toString());
    const differs = bytes.findIndex((byte, at) => byte !== mended[at]);
    return bytes.toString('utf8', 0, differs < 0 ? bytes.length : differs).replace(/\ufffd$/, '');
  }

  #untilReplaced(text: string): string {
    const at = text.indexOf('\ufffd');
    this.stuck = at >= 0;
    return at < 0 ? text : text.slice(0, at);
  }
}

/** The length of UTF-8 bytes without a last character that the next chunk completes. */
function wholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] as number;
    if (byte < 0x80) break;
    if (byte < 0xc0) continue;
    const needed = byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2;
    return needed > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}
