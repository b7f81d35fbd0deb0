import { randomBytes } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { CHUNK_BYTES } from './input.js';

/** A copy of content that cannot be read a second time. Its file has no name, so no crash leaves it behind. */
export class Spool {
  readonly #handle: FileHandle;

  private constructor(handle: FileHandle) {
    this.#handle = handle;
  }

  /** Makes one on the disk of `path`. It must be closed. */
  static async beside(path: string): Promise<Spool> {
    const name = `${path}.${randomBytes(8).toString('hex')}.input`;
    const handle = await open(name, 'wx+', 0o600);
    await rm(name);
    return new Spool(handle);
  }

  /** Gives the chunks, and keeps each. */
  async *keep(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      await this.#handle.appendFile(chunk);
      yield chunk;
    }
  }

  /** What has been kept. */
  async *content(): AsyncGenerator<Buffer> {
    for (let at = 0; ; ) {
      const { buffer, bytesRead } = await this.#handle.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, at);
      if (bytesRead === 0) return;
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  /** Never throws. */
  async close(): Promise<void> {
    await this.#handle.close().catch(() => {});
  }
}
