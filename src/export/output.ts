import { finished, type Writable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { codeOf } from '../connection/index.js';
import { AbortError } from '../errors.js';
import { isStandardStream } from './destination.js';

/** How a stream says that its reader has gone away. */
const CLOSED_CODES = new Set<unknown>([
  'EPIPE',
  'ECONNRESET',
  'ERR_STREAM_PREMATURE_CLOSE',
  'ERR_STREAM_DESTROYED',
  'ERR_STREAM_WRITE_AFTER_END',
]);
const GZIP_BUFFER_BYTES = 256 * 1024;

const closedEarly = (cause?: unknown): AbortError =>
  new AbortError('ABORTED', 'The destination was closed before the export had ended.', { cause });

/** Writes chunks to a stream, through gzip if asked, and watches that stream for failure. */
export class Output {
  /** Whether anything has been written. */
  hasData = false;
  /** What `markCutShort` writes. */
  cutShort = '';
  /** Called when the stream can take more, after `write` gave false. */
  onDrain: (() => void) | undefined;

  readonly #failure = new AbortController();
  readonly #stream: Writable;
  /** The stream that chunks are written to: gzip, or the destination itself. */
  readonly #inlet: Writable;
  readonly #unwatch: () => void;
  #onFinished: (() => void) | undefined;

  constructor(stream: Writable, gzip: boolean) {
    this.#stream = stream;
    this.#inlet = stream;
    if (gzip) {
      const zipper = createGzip({ chunkSize: GZIP_BUFFER_BYTES });
      zipper.on('error', this.fail).pipe(stream);
      this.#inlet = zipper;
    }
    this.#inlet.on('drain', this.#drained);
    this.#unwatch = finished(stream, { readable: false }, (error) => {
      if (error) this.fail(error);
      else if (this.#onFinished) this.#onFinished();
      else this.fail(closedEarly());
    });
  }

  /** Aborted when the output has failed, with the error to report as its reason. */
  get failed(): AbortSignal {
    return this.#failure.signal;
  }

  /** Marks the output as failed. The first error stands. */
  readonly fail = (error: unknown): void => {
    this.#failure.abort(CLOSED_CODES.has(codeOf(error)) ? closedEarly(error) : error);
  };

  /** Gives false if the caller should wait for `onDrain`. */
  write(chunk: Buffer): boolean {
    this.hasData = true;
    return this.#inlet.write(chunk);
  }

  /** Ends the stream, and resolves once it has taken everything. After a failure it never settles: see `failed`. */
  end(): Promise<void> {
    return new Promise((resolve) => {
      if (isStandardStream(this.#inlet)) this.#inlet.write('', (error) => (error ? this.fail(error) : resolve()));
      else {
        this.#onFinished = resolve;
        this.#inlet.end();
      }
    });
  }

  /** Tells the reader of standard output that the export failed. A pipe just ends, as it would after the last row. */
  markCutShort(): void {
    if (this.hasData && isStandardStream(this.#stream) && !this.failed.aborted) this.#stream.write(this.cutShort);
  }

  /** Lets go of the stream. */
  release(): void {
    this.#inlet.off('drain', this.#drained);
    if (this.#inlet !== this.#stream) this.#inlet.destroy();
    // A stream that is being destroyed may yet emit an error, which would end the process if nobody listened.
    if (!this.#stream.destroyed) this.#unwatch();
  }

  readonly #drained = (): void => this.onDrain?.();
}
