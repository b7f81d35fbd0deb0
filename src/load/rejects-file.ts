// The file of refused records. They are copied from the input's own bytes, by their lines, once all are known.
import { randomBytes } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { invalidArgument } from '../errors.js';
import { Decoder } from './bytes/decode.js';
import { CHUNK_BYTES, Input, isSameFile, wasWritten } from './bytes/input.js';
import { fileChanged } from './errors.js';
import type { LineIndex } from './line-index.js';
import { LineScanner } from './records/scanner.js';

/** What the file must be cut by. */
interface Original {
  readonly encoding: string;
  readonly headerEnd: number;
  readonly lines: LineIndex;
}

/** UTF-8's byte-order mark, read as Latin-1. */
const MARK = '\xef\xbb\xbf';

/** It is written under another name, and gets its own only in `publish`. It must be closed. */
export class RejectsFile {
  readonly #path: string;
  readonly #draft: string;
  readonly #input: Input;
  #handle: FileHandle | undefined;
  /** A copy of an input that cannot be read a second time. */
  #spool: FileHandle | undefined;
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
      if (!input.isRepeatable) {
        file.#spool = await open(`${file.#draft}.input`, 'wx+', 0o600);
        await rm(`${file.#draft}.input`);
      }
      return file;
    } catch (cause) {
      await file.close();
      throw invalidArgument(
        `The option rejects names a file that cannot be written (${(cause as { code: string }).code}).`,
      );
    }
  }

  /** The input's content must be read through this. */
  async *watch(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      await this.#spool?.appendFile(chunk);
      yield chunk;
    }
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
    const { encoding } = original;
    // Latin-1 carries any bytes unchanged, and in all other encodings a line ends with the same ones.
    const wide = encoding.startsWith('utf-16') ? new Decoder(encoding) : undefined;
    const put = (text: string): Promise<void> => {
      const bytes = Buffer.from(text, wide ? 'utf16le' : 'latin1');
      if (encoding === 'utf-16be') bytes.swap16();
      return handle.appendFile(/\.gz$/i.test(this.#path) ? gzipSync(bytes) : bytes);
    };
    const ranges = this.#ranges(original);
    let range = ranges.next().value;
    let kept = wide ? '\ufeff' : '';
    const scanner = new LineScanner(Infinity);
    const cut = (text: string, ended: boolean): void => {
      for (scanner.add(text, ended); range && scanner.next(); ) {
        if (scanner.line >= range[0]) kept += scanner.record;
        else if (scanner.line === 1 && scanner.record.startsWith(MARK)) kept += MARK;
        if (scanner.line === range[1]) range = ranges.next().value;
      }
    };
    let text = '';
    for await (const chunk of range ? this.#content() : []) {
      signal?.throwIfAborted();
      text += wide ? wide.write(chunk) : chunk.toString('latin1');
      if (text.length < scanner.wanted) continue;
      cut(text, false);
      text = '';
      if (!range) break;
      if (kept.length < CHUNK_BYTES) continue;
      await put(kept);
      kept = '';
    }
    cut(text, true);
    if (range) throw fileChanged();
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

  /** Removes what was not published. Never throws. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#handle?.close(), this.#spool?.close()]);
    if (this.#handle) await rm(this.#draft, { force: true }).catch(() => {});
  }

  *#ranges({ headerEnd, lines }: Original): Generator<[first: number, last: number], undefined> {
    if (headerEnd > 0) yield [1, headerEnd];
    for (const [at, bits] of this.#refused.entries()) {
      for (let bit = 0; bits >> bit !== 0; bit++) if ((bits >> bit) & 1) yield lines.linesOf(at * 8 + bit);
    }
  }

  async *#content(): AsyncGenerator<Buffer> {
    const { path, stats } = this.#input;
    const again = new Input(this.#spool?.createReadStream({ start: 0 }) ?? (path as string));
    try {
      const chunks = await again.open();
      const now = again.stats as Stats;
      if (!this.#spool && (!isSameFile(now, stats) || wasWritten(now, stats as Stats))) throw fileChanged();
      yield* chunks;
    } finally {
      again.close();
    }
  }
}
