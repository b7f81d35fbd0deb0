// These run once per field of a result, so they leave out the argument checks of Buffer's own methods.

/** Up to this many bytes, building the string here beats the call into Node's native decoder. */
const SHORT_TEXT = 20;
const codesByLength = Array.from({ length: SHORT_TEXT + 1 }, (_, length) => Array.from({ length }, () => 0));

/**
 * Short strings met lately, by a hash of their bytes. Statuses, enum labels and JSON keys come again and again, and
 * rows that share them leave the garbage collector less to copy, which is the largest cost of a big result.
 */
const RECENT_SLOTS = 1024;
const recent = Array.from({ length: RECENT_SLOTS }, () => '');

/** The big-endian signed integer at `offset`, which the caller knows to be in bounds. */
export function int32At(bytes: Buffer, offset: number): number {
  return (
    ((bytes[offset] as number) << 24) |
    ((bytes[offset + 1] as number) << 16) |
    ((bytes[offset + 2] as number) << 8) |
    (bytes[offset + 3] as number)
  );
}

function spells(text: string, codes: readonly number[]): boolean {
  if (text.length !== codes.length) return false;
  for (let i = 0; i < codes.length; i++) if (text.charCodeAt(i) !== codes[i]) return false;
  return true;
}

/** Decodes UTF-8 into a flat string that holds on to nothing else. */
export function utf8At(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length <= SHORT_TEXT) {
    const codes = codesByLength[length] as number[];
    let seen = 0;
    let hash = 0;
    for (let i = 0; i < length; i++) {
      const code = bytes[start + i] as number;
      codes[i] = code;
      seen |= code;
      hash = (hash * 31 + code) & (RECENT_SLOTS - 1);
    }
    if (seen < 0x80) {
      if (!spells(recent[hash] as string, codes)) recent[hash] = String.fromCharCode.apply(null, codes);
      return recent[hash] as string;
    }
  }
  return bytes.toString(undefined, start, end);
}
