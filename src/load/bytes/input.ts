// From a path, a URL or a stream to the file's bytes, without any gzip around them.
import { createReadStream, fstatSync, type Stats, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { createGunzip, type Gunzip } from 'node:zlib';
import { invalidArgument } from '../../errors.js';
import { fileChanged, invalidFile } from '../errors.js';
import { isRecord } from '../records/json-values.js';
import type { FileSource } from '../types.js';
import { recordLines } from './record-lines.js';

/** Text of this length is still allocated in the young generation, where it costs nothing to drop. */
export const CHUNK_BYTES = 64 * 1024;

const ignore = (): void => {};

interface NodeStream {
  readonly path?: unknown;
  readonly fd?: unknown;
  on?(event: 'error', listener: () => void): unknown;
  destroy?(): void;
}

type Source = (AsyncIterable<unknown> | Iterable<unknown>) & NodeStream;

const isSource = (file: unknown): file is Source =>
  typeof file === 'object' && file !== null && (Symbol.asyncIterator in file || Symbol.iterator in file);

const iteratorOf = (source: Source) =>
  Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();

/** Joins the first chunks until they hold `count` bytes. Gives those, and all chunks from the start. */
export async function peek(chunks: AsyncIterable<Buffer>, count: number): Promise<[Buffer, AsyncIterable<Buffer>]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const first: Buffer[] = [];
  for (let length = 0; length < count; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    first.push(value);
    length += value.length;
  }
  const head = Buffer.concat(first);
  async function* all(): AsyncGenerator<Buffer> {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [head, all()];
}

export const isSameFile = (a: Stats, b: Stats | undefined): boolean => a.dev === b?.dev && a.ino === b.ino;

/** Whether two looks at one file show that it was written to in between. */
const wasWritten = (a: Stats, b: Stats): boolean => a.size !== b.size || a.mtimeMs !== b.mtimeMs;

/** The `file` argument. It is read once, and must be closed. */
export class Input {
  /** Its path, where it has one. */
  readonly path: string | undefined;
  /** The file behind it, where that can be known. */
  stats: Stats | undefined;
  /** As stored, so before any gzip is undone. */
  bytesRead = 0;
  /** Whether a new `Input` of its path gives the same bytes. Known once it is open. */
  isRepeatable = false;
  /** Whether it gives records, whose content is then JSON Lines. Known once it is open. */
  isRecords = false;
  #stream: Source | undefined;
  #iterator: AsyncIterator<unknown> | Iterator<unknown> | undefined;
  #gunzip: Gunzip | undefined;
  #closed = false;
  /** Those that `again` has opened. */
  readonly #others: Input[] = [];

  /** Reads nothing yet. */
  constructor(file: FileSource) {
    if (ArrayBuffer.isView(file)) {
      throw invalidArgument('For bytes that are in memory, pass Readable.from([bytes]) to loadFile.');
    } else if (isSource(file)) {
      this.#stream = file;
      // A stream that fails before it is read would end the process. It keeps the error, and reading it throws that.
      this.#stream.on?.('error', ignore);
      this.path = typeof this.#stream.path === 'string' ? this.#stream.path : undefined;
    } else if (typeof file === 'string' && /[\n\0]|^$/.test(file)) {
      throw invalidArgument("loadFile takes a file's path. For text that is in memory, pass Readable.from([text]).");
    } else {
      this.path = pathOf(file);
    }
  }

  /**
   * Opens it, and gives its content in chunks of a moderate size. A stream is asked for its first chunk before this
   * awaits anything, since one that is already flowing drops what comes until then.
   */
  async open(): Promise<AsyncIterable<Buffer>> {
    if (this.#stream === undefined) {
      const handle = await open(this.path as string);
      this.#stream = createReadStream('', { fd: handle, highWaterMark: 4 * CHUNK_BYTES }).on('error', ignore);
      if (this.#closed) this.#stream.destroy?.();
      this.stats = await handle.stat();
      this.isRepeatable = this.stats.isFile();
      if (this.stats.isDirectory()) throw invalidFile(`${this.path} is a folder.`);
    } else {
      this.stats = statsOf(this.#stream);
    }
    const [head, chunks] = await peek(this.#chunks(this.#stream), 2);
    return head[0] === 0x1f && head[1] === 0x8b ? this.#unzipped(chunks) : chunks;
  }

  /** The content once more, of an input that `isRepeatable`. Throws if the file is no longer the same. */
  async *again(): AsyncGenerator<Buffer> {
    const again = new Input(this.path as string);
    this.#others.push(again);
    try {
      const chunks = await again.open();
      const now = again.stats as Stats;
      if (!isSameFile(now, this.stats) || wasWritten(now, this.stats as Stats)) throw fileChanged();
      for await (const chunk of chunks) {
        this.bytesRead = again.bytesRead;
        yield chunk;
      }
    } finally {
      again.close();
    }
  }

  /** Lets go of the file or the stream without waiting for it, since it may be stuck. Never throws. */
  close(): void {
    this.#closed = true;
    this.#gunzip?.destroy();
    for (const other of this.#others) other.close();
    const stream = this.#stream;
    if (stream?.destroy) stream.destroy();
    else (async () => (this.#iterator ?? (stream && iteratorOf(stream)))?.return?.())().catch(ignore);
  }

  async *#chunks(stream: Source): AsyncGenerator<Buffer> {
    const iterator = iteratorOf(stream);
    this.#iterator = iterator;
    const first = await iterator.next();
    this.isRecords = !(Symbol.asyncIterator in stream) || (!first.done && isRecord(first.value));
    if (this.isRecords) return yield* recordLines(first, iterator, CHUNK_BYTES);
    // readline gives lines without their ends.
    const lineEnd = 'question' in stream ? '\n' : '';
    for (let next = first; !next.done; next = await iterator.next()) {
      const bytes = this.isRepeatable ? (next.value as Buffer) : bytesOf(lineEnd ? next.value + lineEnd : next.value);
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
        const chunk = bytes.subarray(at, at + CHUNK_BYTES);
        this.bytesRead += chunk.length;
        yield chunk;
      }
    }
    // One that was moved away or replaced has still been read as it was.
    const now = this.isRepeatable ? statsOf({ path: this.path }) : undefined;
    if (now && isSameFile(now, this.stats) && wasWritten(now, this.stats as Stats)) throw fileChanged();
  }

  async *#unzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
    this.#gunzip = gunzip;
    const fed = feed(gunzip, chunks);
    fed.catch((error) => gunzip.destroy(error));
    try {
      yield* gunzip;
      await fed;
    } catch (cause) {
      const { code } = cause as { code?: unknown };
      if (typeof code !== 'string' || !code.startsWith('Z_')) throw cause;
      throw brokenGzip(code === 'Z_BUF_ERROR' ? 'is cut short' : 'is damaged', cause);
    }
  }
}

function brokenGzip(fault: string, cause?: unknown): Error {
  return invalidFile(`The gzip file ${fault}.\nFetch or pack it again.`, undefined, cause);
}

/** Pipes the chunks. zlib takes a zero after a member for padding and ends there, so the rest must be zeros too. */
async function feed(gunzip: Gunzip, chunks: AsyncIterable<Buffer>): Promise<void> {
  let resume = ignore;
  // A write that is under way when it ends or is destroyed may never be called back.
  gunzip.once('close', () => resume());
  let given = 0;
  for await (const chunk of chunks) {
    if (gunzip.bytesWritten === given && !gunzip.destroyed) {
      await new Promise<void>((resolve) => {
        resume = resolve;
        gunzip.write(chunk, () => resolve());
      });
    }
    if (gunzip.destroyed && !gunzip.readableEnded) return;
    const unread = chunk.subarray(Math.max(0, gunzip.bytesWritten - given));
    if (unread.some((byte) => byte !== 0)) throw brokenGzip('is damaged');
    given += chunk.length;
  }
  if (!gunzip.destroyed) gunzip.end();
}

/** A path as it is, or that of a file URL. */
export function pathOf(file: unknown): string {
  const isUrl = typeof file === 'string' ? file.startsWith('file://') : (file as URL | null)?.protocol === 'file:';
  if (isUrl) return fileURLToPath(String(file));
  if (typeof file === 'string') return file;
  throw invalidArgument('loadFile takes a path, a file URL, a stream of bytes or an iterable of records after db.');
}

/** A copy, since a source may fill its buffer anew. */
function bytesOf(chunk: unknown): Buffer {
  if (ArrayBuffer.isView(chunk)) return Buffer.from(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength));
  if (typeof chunk !== 'string') {
    throw invalidArgument('loadFile takes a stream of bytes, or of records that are plain objects.');
  }
  // Whoever decoded this has put U+FFFD for the bytes that it could not read, or has cut a character in two.
  if (/[\ufffd\p{Surrogate}]/u.test(chunk)) {
    throw invalidArgument('The stream gives text in which characters were lost.\nPass it with no encoding set.');
  }
  return Buffer.from(chunk);
}

function statsOf({ fd, path }: NodeStream): Stats | undefined {
  try {
    if (typeof fd === 'number') return fstatSync(fd);
    return typeof path === 'string' ? statSync(path) : undefined;
  } catch {
    return undefined;
  }
}
