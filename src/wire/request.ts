import { randomBytes } from 'node:crypto';
import { invalidArgument, PgStructError } from '../errors.js';
import { Description, Execution } from './answers.js';

/** The protocol counts parameters in 16 bits. */
export const MAX_PARAMETERS = 65_535;
/** The server drops the connection on a message of 1 GiB. */
const MAX_MESSAGE_BYTES = 2 ** 30 - 16;

/** Closes a portal that does not exist. That cannot fail, so its answer is sure to come first. */
const GREETING = Buffer.from('C\0\0\0\x0ePpgstruct\0', 'latin1');

/** A parameter that is already encoded: a string is sent as text, a Buffer in the type's binary form. */
export type WireValue = string | Buffer | null;

export interface BindOptions {
  readonly portal?: string | undefined;
  readonly statement?: string | undefined;
  readonly values?: readonly WireValue[] | undefined;
  /** Which result columns come in binary form, by being truthy. Without it, none. */
  readonly binary?: readonly unknown[] | undefined;
}

const NONE: readonly never[] = [];

let prefix: string | undefined;
let namesMade = 0;

/** A name for a statement or portal that no other process or copy of pgstruct uses. */
export function uniqueName(): string {
  prefix ??= `pgstruct_${randomBytes(6).toString('hex')}`;
  return `${prefix}_${++namesMade}`;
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
 * Messages of the extended query protocol, up to one Sync or Flush, and their answers. After an error the server skips
 * the rest. They are encoded here because pg's serializer cannot choose a format per result column.
 */
export class Request {
  /** One for each message that is answered; `undefined` where the answer only says yes. */
  readonly steps: (Description | Execution | undefined)[] = [];
  /** How many steps have been answered, which tells how far a failed request got. */
  answered = 0;
  synced = false;
  /** No cancel may be sent until this many steps have been answered. */
  cancellableFrom = 0;
  error: unknown;
  /** The transaction status that answered its Sync. */
  status: string | undefined;
  /** The exchange's: called once, when it has been answered or has failed. */
  onSettled: ((request: Request) => void) | undefined;

  #bytes = Buffer.allocUnsafe(256);
  #length = GREETING.length;
  #messageStart = 0;

  /** The first request of an exchange is sent behind a greeting, which the socket's tap waits for. */
  bytes(first: boolean): Buffer {
    if (first) this.#bytes.set(GREETING);
    return this.#bytes.subarray(first ? 0 : GREETING.length, this.#length);
  }

  parse(text: string, statement = '', parameterOids: readonly number[] = NONE): this {
    this.#begin('P').#cstring(statement).#cstring(text).#int16(parameterOids.length);
    for (const oid of parameterOids) this.#int32(oid);
    this.#await(undefined);
    return this;
  }

  bind({ portal = '', statement = '', values = NONE, binary = NONE }: BindOptions): this {
    checkParameterCount(values.length);
    this.#begin('B').#cstring(portal).#cstring(statement).#int16(values.length);
    for (const value of values) this.#int16(value instanceof Uint8Array ? 1 : 0);
    this.#int16(values.length);
    for (const value of values) this.#value(value);
    this.#int16(binary.length);
    for (const isBinary of binary) this.#int16(isBinary ? 1 : 0);
    this.#await(undefined);
    return this;
  }

  describe(kind: 'S' | 'P', name = ''): Description {
    this.#begin('D').#kind(kind).#cstring(name);
    return this.#await(new Description());
  }

  /** A `limit` of 0 fetches all rows. */
  execute(portal = '', limit = 0): Execution {
    this.#begin('E').#cstring(portal).#int32(limit);
    return this.#await(new Execution());
  }

  /** Parses, binds and executes, in place of the unnamed statement and of `portal`. */
  run(text: string, options: BindOptions = {}): Execution {
    return this.parse(text).bind(options).execute(options.portal);
  }

  /** Closing what does not exist is no error, even in a failed transaction. */
  close(kind: 'S' | 'P', name: string): this {
    this.#begin('C').#kind(kind).#cstring(name);
    this.#await(undefined);
    return this;
  }

  /** Ends the request and keeps its implicit transaction, its locks and a pooler's choice of server. */
  flush(): this {
    return this.#begin('H').#end();
  }

  /** Has the server answer the steps so far at once, and keeps any cancel back until it has. */
  delayCancel(): void {
    this.flush().cancellableFrom = this.steps.length;
  }

  /** Ends the request and its implicit transaction. */
  sync(): this {
    this.synced = true;
    return this.#begin('S').#end();
  }

  #await<Step extends Request['steps'][number]>(step: Step): Step {
    this.#end().steps.push(step);
    return step;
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
    this.#setLength(this.#messageStart + 1, this.#length - this.#messageStart - 1);
    return this;
  }

  #setLength(at: number, length: number): void {
    const bytes = this.#bytes;
    bytes[at] = length >>> 24;
    bytes[at + 1] = length >>> 16;
    bytes[at + 2] = length >>> 8;
    bytes[at + 3] = length;
  }

  #kind(kind: 'S' | 'P'): this {
    this.#reserve(1);
    this.#bytes[this.#length++] = kind.charCodeAt(0);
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
    this.#setLength(at, this.#length - at - 4);
  }
}
