import { ValueError } from '../value-error.js';

/** Node 20 has this method, which the ES2023 typings lack. */
interface WellFormable {
  isWellFormed(): boolean;
}

/** Gives the string back, unless it holds what PostgreSQL cannot store or UTF-8 cannot carry. */
export function storable(text: string): string {
  if (text.includes('\0')) throw nulCharacter();
  if (!(text as unknown as WellFormable).isWellFormed()) throw loneSurrogate();
  return text;
}

/** The error for U+0000 in text. */
export function nulCharacter(): ValueError {
  return new ValueError(
    'INVALID_TEXT',
    'the text holds U+0000, which PostgreSQL cannot store',
    'Remove the character, or store the bytes in a bytea column.',
  );
}

/** The error for text that UTF-8 would turn into U+FFFD. */
export function loneSurrogate(): ValueError {
  return new ValueError(
    'INVALID_TEXT',
    'the text holds half of a surrogate pair',
    'Look for a string that was cut inside a character, or call toWellFormed() on it.',
  );
}

/** Gives `piece`, which was cut from `whole`, in a form that does not keep a long `whole` alive. */
export function detach(piece: string, whole: string): string {
  // From 13 characters on, V8 makes a slice a view of its parent. Slicing a concatenation copies it first.
  return piece.length < 13 || whole.length < 256 ? piece : ` ${piece}`.slice(1);
}

/** Puts an element of an array or a field of a row value in double quotes. */
export function quoteItem(text: string): string {
  return text.includes('"') || text.includes('\\') ? `"${text.replace(/["\\]/g, '\\$&')}"` : `"${text}"`;
}
