const SAMPLE_BYTES = 1024 * 1024;

/** The start of a file's content, which is kept while the file is read. */
export class Sample {
  readonly #chunks: Buffer[] = [];
  #length = 0;
  #isWhole = false;

  /** Gives the chunks, and keeps the first. */
  async *keep(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      if (this.#length < SAMPLE_BYTES) this.#chunks.push(chunk);
      this.#length += chunk.length;
      yield chunk;
    }
    this.#isWhole = this.#length < SAMPLE_BYTES;
  }

  /** A sample of as much of the content as may be kept. */
  static async of(content: AsyncIterable<Buffer>): Promise<Sample> {
    const sample = new Sample();
    for await (const _ of sample.keep(content)) if (sample.#length >= SAMPLE_BYTES) break;
    return sample;
  }

  /** Whether it is all of the file. */
  get isWhole(): boolean {
    return this.#isWhole;
  }

  /** What is kept, up to the last line break if that is not all. */
  async *content(): AsyncGenerator<Buffer> {
    const bytes = Buffer.concat(this.#chunks);
    const end = this.#isWhole ? 0 : bytes.lastIndexOf(0x0a) + 1;
    // In UTF-16LE, a zero belongs to the line break.
    yield end === 0 ? bytes : bytes.subarray(0, bytes[end] === 0 && end % 2 === 1 ? end + 1 : end);
  }
}
