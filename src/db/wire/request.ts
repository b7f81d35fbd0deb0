import { invalidArgument, PgStructError } from '../../errors.js';
import type { ResultColumn, TextRow, WireValue } from '../types.js';
import type { RowListener, Tapping } from './row-tap.js';

/** The protocol counts parameters in 16 bits. */
export const MAX_PARAMETERS = 65_535;
/** The server drops the connection on a message of 1 GiB. */
const MAX_MESSAGE_BYTES = 2 ** 30 - 16;

/** pg's event for the server's answer to a Parse, a Bind and a Close. */
const ACKNOWLEDGEMENTS: Readonly<Record<string, string>> = {
  P: 'parseComplete',
  B: 'bindComplete',
  C: 'closeComplete',
};

/** The answer to a Describe, filled in as it arrives. */
export class Description {
  parameterOids: readonly number[] | undefined;
  columns: readonly ResultColumn[] = [];
  done = false;
}

/** The answer to an Execute, filled in as it arrives. */
export class Execution {
  /** Stays empty when the rows go to a tap. */
  readonly rows: TextRow[] = [];
  byteCount = 0;
  command = '';
  rowCount = 0;
  /** The row limit was reached, and the portal may hold more. */
  suspended = false;
  done = false;
}

export interface BindOptions {
  readonly portal?: string;
  readonly statement?: string;
  readonly values?: readonly WireValue[] | undefined;
  /** Which result columns come in binary form. Without it, none. */
  readonly binary?: readonly boolean[] | undefined;
}

/** Refuses text that a NUL would cut short on the wire, or that has no UTF-8 form. */
export function checkSqlText(text: string): void {
  if (text.includes('\0') || !(text as string & { isWellFormed(): boolean }).isWellFormed()) {
    throw invalidArgument('The SQL holds U+0000 or half a surrogate pair, which PostgreSQL cannot receive.');
  }
}

export function checkMessageSize(bytes: number): void {
  if (bytes <= MAX_MESSAGE_BYTES) return;
  throw new PgStructError('TOO_LARGE', "The values of one row or statement exceed PostgreSQL's limit of 1 GiB.");
}

export function checkParameterCount(count: number): void {
  if (count <= MAX_PARAMETERS) return;
  throw new PgStructError(
    'TOO_MANY_PARAMETERS',
    `The statement has ${count} parameters, and PostgreSQL takes at most ${MAX_PARAMETERS}.\n` +
      'Pass a list as one array, as in "id = ANY($1)", or write rows with bulkInsert.',
  );
}

/**
 * Messages of the extended query protocol, to be sent in one write. They are encoded here because pg's serializer
 * cannot choose a format per result column.
 */
export class Request {
  /** The answers awaited, in order. */
  readonly answers: (Description | Execution)[] = [];
  tap: Tapping | undefined;
  /** How many Binds the server has accepted, which tells how far a failed request got. */
  boundCount = 0;
  synced = false;
  /** Makes the request that is sent after this one as soon as the first answer is in, without waiting for the rest. */
  followUp: (() => Request) | undefined;

  #bytes = Buffer.allocUnsafe(512);
  #length = 0;
  #messageStart = 0;

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  parse(text: string, statement = '', parameterOids: readonly number[] = []): this {
    this.#begin('P').#cstring(statement).#cstring(text).#int16(parameterOids.length);
    for (const oid of parameterOids) this.#int32(oid);
    return this.#end();
  }

  bind({ portal = '', statement = '', values = [], binary = [] }: BindOptions): this {
    checkParameterCount(values.length);
    this.#begin('B').#cstring(portal).#cstring(statement).#int16(values.length);
    for (const value of values) this.#int16(value instanceof Uint8Array ? 1 : 0);
    this.#int16(values.length);
    for (const value of values) this.#value(value);
    this.#int16(binary.length);
    for (const isBinary of binary) this.#int16(isBinary ? 1 : 0);
    return this.#end();
  }

  describe(kind: 'S' | 'P', name = ''): Description {
    this.#begin('D')
      .#cstring(kind + name)
      .#end();
    return this.#await(new Description());
  }

  /** A `limit` of 0 fetches all rows. */
  execute(portal = '', limit = 0): Execution {
    this.#begin('E').#cstring(portal).#int32(limit).#end();
    return this.#await(new Execution());
  }

  /** Has the rows of the next Execute go to `onRow` as bytes. The request must begin with a Parse, Bind or Close. */
  tapRows(onRow: RowListener): void {
    const marker = ACKNOWLEDGEMENTS[String.fromCharCode(this.#bytes[0] as number)] as string;
    this.tap = { onRow, marker, skip: this.answers.filter((answer) => answer instanceof Execution).length };
  }

  /** Closing what does not exist is no error. */
  close(kind: 'S' | 'P', name: string): this {
    return this.#begin('C')
      .#cstring(kind + name)
      .#end();
  }

  /** Ends the request and keeps the exchange, its implicit transaction and its locks open. */
  flush(): this {
    return this.#begin('H').#end();
  }

  /** Ends the request and the exchange. */
  sync(): this {
    this.synced = true;
    return this.#begin('S').#end();
  }

  #await<Answer extends Description | Execution>(answer: Answer): Answer {
    this.answers.push(answer);
    return answer;
  }

  #reserve(size: number): void {
    if (this.#length + size <= this.#bytes.length) return;
    checkMessageSize(this.#length + size - this.#messageStart);
    const grown = Buffer.allocUnsafe(Math.max(Math.min(this.#bytes.length * 2, 2 ** 28), this.#length + size + 512));
    this.#bytes.copy(grown, 0, 0, this.#length);
    this.#bytes = grown;
  }

  #begin(code: string): this {
    this.#messageStart = this.#length;
    this.#reserve(5);
    this.#bytes[this.#length] = code.charCodeAt(0);
    this.#length += 5;
    return this;
  }

  #end(): this {
    this.#bytes.writeInt32BE(this.#length - this.#messageStart - 1, this.#messageStart + 1);
    return this;
  }

  #int16(value: number): this {
    this.#reserve(2);
    this.#bytes[this.#length++] = value >>> 8;
    this.#bytes[this.#length++] = value;
    return this;
  }

  #int32(value: number): this {
    return this.#int16(value >>> 16).#int16(value);
  }

  #utf8(text: string): number {
    if (text === '') return 0;
    this.#reserve(text.length < 64 ? text.length * 3 : Buffer.byteLength(text));
    const size = this.#bytes.write(text, this.#length);
    this.#length += size;
    return size;
  }

  #cstring(text: string): this {
    this.#utf8(text);
    this.#reserve(1);
    this.#bytes[this.#length++] = 0;
    return this;
  }

  #value(value: WireValue): void {
    const at = this.#length;
    this.#int32(-1);
    if (value === null) return;
    if (typeof value === 'string') {
      this.#utf8(value);
    } else {
      this.#reserve(value.length);
      this.#length += value.copy(this.#bytes, this.#length);
    }
    this.#bytes.writeInt32BE(this.#length - at - 4, at);
  }
}
