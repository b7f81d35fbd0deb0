import { MigrationError } from './errors.js';

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/**
 * The text of a file as an editor saved it, with no byte-order mark and with LF line ends. It reads UTF-8 and UTF-16.
 * Other bytes are an error that names the line: a code page could only be guessed, and a wrong guess alters data.
 */
export function decodeTextFile(bytes: Uint8Array, file: string): string {
  return normalizeText(decodeText(bytes, file));
}

/** As `decodeTextFile`, with the line ends left as they are. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  const text = tryDecode(bytes, encoding);
  if (text !== undefined && !text.includes('\0')) return text;

  const [readable = ''] = (text ?? readablePrefix(bytes, encoding)).split('\0', 1);
  const lines = readable.split(/\r*\n|\r/);
  throw new MigrationError(
    'UNKNOWN_ENCODING',
    'these bytes are not text in UTF-8 or UTF-16, and their encoding cannot be told for sure. Save the file as UTF-8.',
    { location: { file, line: lines.length, column: [...(lines.at(-1) ?? '')].length + 1 } },
  );
}

/** Takes away what differs between editors: byte-order marks, line ends, and the end-of-file mark of DOS. */
export function normalizeText(text: string): string {
  const bare = text.replace(/^\ufeff+/, '');
  // In a file that has line feeds, a carriage return on its own is data.
  const unified = bare.includes('\n') ? bare.replace(/\r+\n/g, '\n') : bare.replaceAll('\r', '\n');
  return unified.endsWith('\x1a') ? unified.slice(0, -1) : unified;
}

function detectEncoding([first, second]: Uint8Array): Encoding {
  // With no mark, UTF-16 shows by its first character: SQL and JSON begin in ASCII, and never hold a zero byte.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

function tryDecode(bytes: Uint8Array, encoding: Encoding, stream = false): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream });
  } catch {
    return undefined;
  }
}

/** The text before the first bad byte. A decoder does not say where that is, so this bisects. */
function readablePrefix(bytes: Uint8Array, encoding: Encoding): string {
  let text = '';
  for (let good = 0, bad = bytes.length + 1; bad - good > 1; ) {
    const middle = Math.floor((good + bad) / 2);
    const prefix = tryDecode(bytes.subarray(0, middle), encoding, true);
    if (prefix === undefined) bad = middle;
    else [good, text] = [middle, prefix];
  }
  return text;
}
