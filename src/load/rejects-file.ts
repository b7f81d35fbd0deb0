// The file of refused records. They are copied from the input's own bytes, by their lines, once all are known.
import { randomBytes } from 'node:crypto';
import { type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { invalidArgument } from '../errors.js';
import { Decoder } from './bytes/decode.js';
import { CHUNK_BYTES, type Input, isSameFile } from './bytes/input.js';
import { Spool } from './bytes/spool.js';
import type { Text } from './bytes/text.js';
import { fileChanged, setMessage } from './errors.js';
import type { LineIndex } from './line-index.js';
import { JsonArrayScanner } from './records/json-array-scanner.js';
import type { RecordFile } from './records/record-file.js';
import { LineScanner } from './records/scanner.js';

/** What the file must be cut by. */
export interface Original {
  readonly text: Text;
  readonly file: RecordFile;
  readonly lines: LineIndex;
  /** For a JSON array, whose records may share a line: which of its items each row is, from 1. */
  readonly items: LineIndex | undefined;
}

type Ranges = Generator<[first: number, last: number], undefined>;

/** Takes a file's text piece by piece, and keeps the parts that belong in the rejects file. */
interface Cutter {
  readonly scanner: LineScanner | JsonArrayScanner;
  /** What is to be kept of the text that the scanner has now. */
  cut(): string;
  /** Whether all that is to be kept has been found. */
  isDone(): boolean;
}

/** UTF-8's byte-order mark, read as Latin-1. */
const MARK = '\xef\xbb\xbf';

function lineCutter(ranges: Ranges): Cutter {
  const scanner = new LineScanner(Infinity);
  let range = ranges.next().value;
  const cut = (): string => {
    let kept = '';
    while (range && scanner.next()) {
      if (scanner.line >= range[0]) kept += scanner.record;
      else if (scanner.line === 1 && scanner.record.startsWith(MARK)) kept += MARK;
      if (scanner.line === range[1]) range = ranges.next().value;
    }
    return kept;
  };
  return { scanner, cut, isDone: () => !range };
}

/** Keeps the items with what stands around them, so that the rejects are an array or a FeatureCollection too. */
function itemCutter(ranges: Ranges): Cutter {
  const scanner = new JsonArrayScanner(Infinity);
  let range = ranges.next().value;
  let count = 0;
  let hasBegun = false;
  const cut = (): string => {
    let kept = '';
    while (scanner.next()) {
      if (++count !== range?.[0]) continue;
      kept += `${hasBegun ? ',' : scanner.prefix}\n${scanner.record}`;
      hasBegun = true;
      range = ranges.next().value;
    }
    return scanner.suffix === undefined ? kept : `${kept}${hasBegun ? '\n' : scanner.prefix}${scanner.suffix}`;
  };
  return { scanner, cut, isDone: () => !range && scanner.suffix !== undefined };
}

/** It is written under another name, and gets its own only in `publish`. It must be closed. */
export class RejectsFile {
  readonly #path: string;
  readonly #draft: string;
  readonly #input: Input;
  #handle: FileHandle | undefined;
  /** A copy of an input that cannot be read a second time. */
  #spool: Spool | undefined;
  #writing: Promise<void> | undefined;
  /** A bit for each row. */
  #refused = new Uint8Array(1024);

  private constructor(path: string, input: Input) {
    this.#path = path;
    this.#draft = `${path}.${randomBytes(4).toString('hex')}.partial`;
    this.#input = input;
  }

  /** Fails at once if the file cannot be written. The input must be open. */
  static async create(path: string, input: Input): Promise<RejectsFile> {
    const existing = await stat(path).catch(() => undefined);
    if (existing && isSameFile(existing, input.stats)) {
      throw invalidArgument('The option rejects names the file that is being loaded.\nChoose another path.');
    }
    if (existing && !existing.isFile()) throw invalidArgument('The option rejects must name a regular file.');
    const file = new RejectsFile(existing ? await realpath(path) : path, input);
    try {
      // The records are as private as the file that they come from.
      const mode = (existing ?? (input.stats?.isFile() ? input.stats : undefined))?.mode ?? 0o666;
      file.#handle = await open(file.#draft, 'wx', (mode & 0o666) | 0o600);
      if (!input.isRepeatable) file.#spool = await Spool.beside(file.#path);
      return file;
    } catch (cause) {
      await file.close();
      throw invalidArgument(
        `The option rejects names a file that cannot be written (${(cause as { code: string }).code}).`,
      );
    }
  }

  /** The input's content must be read through this. */
  watch(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    return this.#spool?.keep(chunks) ?? chunks;
  }

  add(rowIndex: number): void {
    const at = Math.floor(rowIndex / 8);
    if (at >= this.#refused.length) {
      const grown = new Uint8Array(2 * at);
      grown.set(this.#refused);
      this.#refused = grown;
    }
    (this.#refused[at] as number) |= 1 << (rowIndex % 8);
  }

  /** Writes the header and the records that were added, in the order of the input. A second call does nothing. */
  write(original: Original, signal: AbortSignal | undefined): Promise<void> {
    this.#writing ??= this.#write(original, signal);
    return this.#writing;
  }

  async #write(original: Original, signal: AbortSignal | undefined): Promise<void> {
    const handle = this.#handle as FileHandle;
    const { encoding } = original.text;
    // Latin-1 carries any bytes unchanged, and in all other encodings a line ends with the same ones.
    const wide = encoding.startsWith('utf-16') ? new Decoder(encoding) : undefined;
    const put = (text: string): Promise<void> => {
      const bytes = Buffer.from(text, wide ? 'utf16le' : 'latin1');
      if (encoding === 'utf-16be') bytes.swap16();
      return handle.appendFile(/\.gz$/i.test(this.#path) ? gzipSync(bytes) : bytes);
    };
    const { scanner, cut, isDone } = (original.items ? itemCutter : lineCutter)(this.#ranges(original));
    let kept = wide ? '\ufeff' : '';
    let text = '';
    for await (const chunk of isDone() ? [] : (this.#spool?.content() ?? this.#input.again())) {
      signal?.throwIfAborted();
      text += wide ? wide.write(chunk) : chunk.toString('latin1');
      if (text.length < scanner.wanted) continue;
      scanner.add(text, false);
      kept += cut();
      text = '';
      if (isDone()) break;
      if (kept.length < CHUNK_BYTES) continue;
      await put(kept);
      kept = '';
    }
    scanner.add(text, true);
    kept += cut();
    if (!isDone()) throw fileChanged();
    await put(kept);
    await handle.datasync();
  }

  /** Gives the written file its name. If that fails, it stays under the one that the error has. */
  async publish(): Promise<void> {
    await this.#handle?.close();
    this.#handle = undefined;
    try {
      await rename(this.#draft, this.#path);
    } catch (error) {
      (error as Error).message =
        `The rows are stored, and the rejects are in ${this.#draft}: ${(error as Error).message}`;
      throw error;
    }
  }

  /** Keeps the rejects of a load whose commit got no answer, and has `error` say where. Never throws. */
  async publishInDoubt(error: Error): Promise<void> {
    if (!this.#writing) return;
    const path = await this.publish().then(
      () => this.#path,
      () => this.#draft,
    );
    setMessage(error, `${error.message}\nThe rejected records are in ${path}.`);
  }

  /** Removes what was not published. Never throws. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#handle?.close(), this.#spool?.close()]);
    if (this.#handle) await rm(this.#draft, { force: true }).catch(() => {});
  }

  *#ranges({ file, lines, items = lines }: Original): Ranges {
    if (file.headerEnd > 0) yield [1, file.headerEnd];
    for (const [at, bits] of this.#refused.entries()) {
      for (let bit = 0; bits >> bit !== 0; bit++) if ((bits >> bit) & 1) yield items.linesOf(at * 8 + bit);
    }
    // Without these, loading the rejects with the same `skipLast` would leave some of them out.
    for (const { line, lastLine } of file.held) yield [line, lastLine];
  }
}
