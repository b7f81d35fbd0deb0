/** Up to this many characters, a loop beats the call into Node's native encoder. */
const SHORT_TEXT = 32;
/** A writer that one huge value has grown falls back to this size. */
const MAX_KEPT_CAPACITY = 256 * 1024;

/** A growable buffer that is written at its end, big-endian as PostgreSQL's binary forms are. */
export class ByteWriter {
  /** Replaced when the writer grows, as is `view`: read both anew after `reserve` or any write. */
  bytes: Buffer;
  view: DataView;
  /** How many bytes are written. Assign to it to rewind, or to keep what was put straight into `bytes`. */
  length = 0;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
    this.view = viewOf(this.bytes);
  }

  /** Makes room for `count` more bytes. It does not move `length`. */
  reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.#grow(this.length + count);
  }

  uint8(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  int16(value: number): void {
    this.reserve(2);
    this.view.setInt16(this.length, value);
    this.length += 2;
  }

  /** Writes the low 32 bits, so an unsigned value is fine too. */
  int32(value: number): void {
    this.reserve(4);
    this.view.setInt32(this.length, value);
    this.length += 4;
  }

  float32(value: number): void {
    this.reserve(4);
    this.view.setFloat32(this.length, value);
    this.length += 4;
  }

  float64(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.length, value);
    this.length += 8;
  }

  /** Writes text as UTF-8, with no length and no terminator. */
  utf8(text: string): void {
    if (this.shortAscii(text)) return;
    this.reserve(text.length < 4096 ? text.length * 3 : Buffer.byteLength(text));
    this.length += this.bytes.write(text, this.length);
  }

  /** Writes text if it is short and all U+0001 to U+007F, which needs no other check. Otherwise gives `false`. */
  shortAscii(text: string): boolean {
    const count = text.length;
    if (count > SHORT_TEXT) return false;
    this.reserve(count);
    const { bytes, length } = this;
    for (let i = 0; i < count; i++) {
      const code = text.charCodeAt(i);
      if (code === 0 || code > 0x7f) return false;
      bytes[length + i] = code;
    }
    this.length = length + count;
    return true;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** Overwrites four bytes that are already written, such as a length word. */
  setInt32(offset: number, value: number): void {
    this.view.setInt32(offset, value);
  }

  /** Hands over what is written, which the writer never touches again, and starts afresh. */
  take(): Buffer {
    const written = this.bytes.subarray(0, this.length);
    this.bytes = Buffer.allocUnsafe(Math.min(this.bytes.length, MAX_KEPT_CAPACITY));
    this.view = viewOf(this.bytes);
    this.length = 0;
    return written;
  }

  #grow(needed: number): void {
    const grown = Buffer.allocUnsafe(Math.max(needed, this.bytes.length * 2));
    this.bytes.copy(grown, 0, 0, this.length);
    this.bytes = grown;
    this.view = viewOf(grown);
  }
}

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
