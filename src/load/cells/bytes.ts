import { unreadable } from './conventions.js';

const REMEDY = 'Write the bytes in hex, as \\xcafe.';

function fromNodeBuffer(json: string): Buffer | undefined {
  try {
    const { data } = JSON.parse(json) as { data: unknown[] };
    const isByte = (value: unknown) => typeof value === 'number' && (value & 0xff) === value;
    return data.every(isByte) ? Buffer.from(data as number[]) : undefined;
  } catch {
    return undefined;
  }
}

/** The error for a cell that stands for bytes in a way that is not read. */
export const notBytes = () => unreadable('the value is not bytes', REMEDY);

/** Whether JSON text is what `JSON.stringify` makes of a Buffer. */
export const isNodeBuffer = (text: string): boolean => /^\{\s*"type"\s*:\s*"Buffer"/.test(text);

/** Reads a `bytea`. The server would store the letters of `0xCAFE`, and those of a Buffer's JSON. */
export function readBytes(text: string): unknown {
  if (/^0x[\da-f]*$/i.test(text)) {
    if (text.length % 2 === 0) return `\\x${text.slice(2)}`;
    throw unreadable('the hex has an odd number of digits', REMEDY);
  }
  if (/^\\\\x(?:[\da-f]{2})+$/.test(text)) {
    throw unreadable('the backslash before the hex is doubled', "Set the option format to 'text' for a dump of COPY.");
  }
  const bytes = isNodeBuffer(text) ? fromNodeBuffer(text) : text;
  if (bytes === undefined) throw notBytes();
  return bytes;
}
