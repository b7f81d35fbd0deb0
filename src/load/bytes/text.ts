import type { WriteError } from '../../errors.js';
import { lineError, place } from '../errors.js';
import { needing } from '../needs.js';
import { Decoder, encodingOf, HEAD_BYTES } from './decode.js';
import { peek } from './input.js';

/** A file's text, a piece at a time. */
export class Text {
  /** Whether all of the file has been given. */
  ended = false;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #decoder: Decoder;

  constructor(chunks: AsyncIterable<Buffer>, encoding: string) {
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#decoder = new Decoder(encoding);
  }

  /** Finds out the content's encoding, unless that is `given`. */
  static async of(content: AsyncIterable<Buffer>, given: string | undefined): Promise<Text> {
    const [head, chunks] = await peek(content, HEAD_BYTES);
    return new Text(chunks, encodingOf(head, given));
  }

  get encoding(): string {
    return this.#decoder.encoding;
  }

  /** Whether bytes come next that cannot be decoded. Whoever knows the line throws `undecodable`. */
  get stuck(): boolean {
    return this.#decoder.stuck;
  }

  /** At least `length` more characters, unless it has `ended` or is `stuck` before that. */
  async read(length: number): Promise<string> {
    let text = '';
    while (text.length < length && !this.ended && !this.stuck) {
      const { done, value } = await this.#chunks.next();
      if (done) this.#decoder.end();
      else text += this.#decoder.write(value);
      this.ended = done === true && !this.stuck;
    }
    return text;
  }

  undecodable(line: number, column?: string | number): WriteError {
    const error = lineError(
      'UNKNOWN_ENCODING',
      line,
      `${place(line, column)}: the bytes are not ${this.#decoder.encoding.toUpperCase()}.\n` +
        'Name the encoding of the file in the option encoding, such as windows-1252, or save it as UTF-8.',
    );
    return needing(error, {
      option: 'encoding',
      choices: ['windows-1252'],
      note: 'if the file is in a Western language',
    });
  }
}
