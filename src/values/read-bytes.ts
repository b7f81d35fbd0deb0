// These run once per field of a result, so they leave out the argument checks of Buffer's own methods.

/** Up to this many bytes, building the string here beats the call into Node's native decoder. */
const SHORT_TEXT = 20;
const codesByLength = Array.from({ length: SHORT_TEXT + 1 }, (_, length) => Array.from({ length }, () => 0));

/** The big-endian signed integer at `offset`, which the caller knows to be in bounds. */
export function int32At(bytes: Buffer, offset: number): number {
  return (
    ((bytes[offset] as number) << 24) |
    ((bytes[offset + 1] as number) << 16) |
    ((bytes[offset + 2] as number) << 8) |
    (bytes[offset + 3] as number)
  );
}

/** Decodes UTF-8 into a flat string of its own. */
export function utf8At(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length <= SHORT_TEXT) {
    const codes = codesByLength[length] as number[];
    let seen = 0;
    for (let i = 0; i < length; i++) {
      const code = bytes[start + i] as number;
      codes[i] = code;
      seen |= code;
    }
    if (seen < 0x80) return String.fromCharCode.apply(null, codes);
  }
  return bytes.toString(undefined, start, end);
}
