import { detach, quoteItem } from './codecs/strings.js';
import { malformed } from './value-error.js';

const QUOTE = 0x22;
const CLOSE = 0x29;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;

/** Splits the text of a row value into its fields' texts. `()` is one NULL field, as it is for the server. */
export function parseComposite(text: string): (string | null)[] {
  if (!text.startsWith('(')) throw malformed('row value');
  const fields: (string | null)[] = [];
  let fieldStart = 1;
  let pieceStart = 1;
  let field = '';
  let quoted = false;
  for (let at = 1; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === BACKSLASH || (code === QUOTE && quoted && text.charCodeAt(at + 1) === QUOTE)) {
      field += text.slice(pieceStart, at);
      pieceStart = ++at;
    } else if (code === QUOTE) {
      field += text.slice(pieceStart, at);
      pieceStart = at + 1;
      quoted = !quoted;
    } else if (!quoted && (code === COMMA || code === CLOSE)) {
      fields.push(at === fieldStart ? null : detach(field + text.slice(pieceStart, at), text));
      if (code === CLOSE) {
        if (at + 1 === text.length) return fields;
        break;
      }
      field = '';
      fieldStart = at + 1;
      pieceStart = fieldStart;
    }
  }
  throw malformed('row value');
}

/** The server's input text for a row value, from its fields' texts. */
export function formatComposite(fields: readonly (string | null)[]): string {
  return `(${fields.map((field) => (field === null ? '' : quoteItem(field))).join(',')})`;
}
