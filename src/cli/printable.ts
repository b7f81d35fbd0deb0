// Text from a file or a server, made fit for a terminal.

/** Control characters, and those that break a line or turn the direction of writing. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Spells out, as JSON would, whatever could drive a terminal. Line ends and tabs stay. */
export function printable(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(UNSAFE, (character) => (character === '\n' || character === '\t' ? character : escaped(character)));
}

/** As `printable`, on one line of at most about `length` characters. */
export function printableLine(text: string, length: number): string {
  const line = text.length > length ? `${text.slice(0, length)}…` : text;
  return printable(line.replaceAll('\n', '\\n'));
}
