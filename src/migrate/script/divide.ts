import { isBlank, type Token, tokenize } from '../../sql/index.js';
import type { Flag } from '../tools/index.js';
import { type FoundMarker, readMarker } from './markers.js';
import type { Doubt } from './script.js';

/** What lies between two markers. `sql` and `content` are as in a `Script`. */
export interface Part {
  sql: string;
  content: string;
  hasSql: boolean;
  /** The marker that began it, if one did. */
  marker?: Placed;
  readonly flags: Set<Flag>;
}

/** An up part with its down part. */
export type Pair = Readonly<Record<'up' | 'down', Part>>;

/** A marker with its offset in the source. */
export type Placed = FoundMarker & { readonly offset: number };

/** A text cut at its markers. */
export interface Division {
  readonly pairs: readonly [Pair, ...Pair[]];
  readonly markers: readonly Placed[];
}

/** The text to cut, and the part that unmarked text belongs to, which is `down` for the second file of a pair. */
export interface Text {
  readonly source: string;
  readonly label: string;
  readonly first: 'up' | 'down';
}

/**
 * Cuts a text at the markers that `heeds` accepts, or tells why it cannot be. Only real comments count: a marker inside
 * a string is data.
 */
export function divide({ source, first }: Text, heeds: (marker: FoundMarker) => boolean): Division | Doubt {
  let pair = emptyPair();
  const pairs: [Pair, ...Pair[]] = [pair];
  const markers: Placed[] = [];
  let part = pair[first];
  let afterMarker = false;

  for (const token of tokenize(blankHashComments(source))) {
    const context = { afterSql: part.hasSql, afterUp: pair.up.marker !== undefined };
    const found = token.text.startsWith('--') ? readMarker(token.text, context) : undefined;
    const marker = found && heeds(found) ? { ...found, offset: token.offset } : undefined;
    const refuse = (reason: string): Doubt => ({ offset: token.offset, reason });
    if (marker?.fault) return refuse(marker.fault);

    if (marker?.begins) {
      const { begins } = marker;
      dropHash(part);
      if (begins === 'up' && marker.tool?.severalPairs && pair.up.marker && pair.down.marker) {
        pair = emptyPair();
        pairs.push(pair);
      }
      part = pair[begins];
      if (part.marker) return refuse(`this is a second marker for the ${begins} part.`);
      if (begins === 'up' && first === 'down') return refuse('a down migration cannot have an up part.');
      if (part.hasSql) return refuse(`there is SQL above the marker that begins the ${begins} part. Move it below.`);
      part.marker = marker;
    }
    if (marker) markers.push(marker);
    for (const flag of marker?.flags ?? []) part.flags.add(flag);

    if (!marker?.unsummed) {
      part.sql += ' '.repeat(token.offset - part.sql.length) + token.text;
      // A directive's line leaves no trace, so that adding or removing one is not an edit.
      const text = isBlank(token) ? trimLineEnds(token) : token.text;
      if (marker?.begins !== 'down') part.content += afterMarker ? text.replace(/^\n/, '') : text;
      part.hasSql ||= !isBlank(token);
    }
    afterMarker = marker?.unsummed === true;
  }
  return { pairs, markers };
}

/** Files with `# --- !Up` may open with `#` comments. No statement begins with `#`, so these are never SQL. */
export function blankHashComments(source: string): string {
  const lines = source.split('\n');
  for (const [index, line] of lines.entries()) {
    const hash = /^\s*#(?:\s*(?=--)|.*)/s.exec(line)?.[0];
    if (hash) lines[index] = ' '.repeat(hash.length) + line.slice(hash.length);
    else if (!/^\s*(--|$)/.test(line)) break;
  }
  return lines.join('\n');
}

/** Takes back the `# ` that stood before a marker. */
function dropHash(part: Part): void {
  const hash = /(?<=^|\n)[ \t]*#[ \t]*$/.exec(part.content.slice(-80))?.[0];
  if (!hash) return;
  part.content = part.content.slice(0, -hash.length);
  part.sql = part.sql.slice(0, -hash.length);
}

/** Many editors do this on saving, and outside strings it changes nothing. */
function trimLineEnds({ kind, text }: Token): string {
  if (kind === 'space' && !text.includes('\n')) return text;
  const lines = text.split('\n');
  return lines
    .map((line, index) => (kind === 'comment' || index < lines.length - 1 ? line.trimEnd() : line))
    .join('\n');
}

function emptyPair(): Pair {
  const part = (): Part => ({ sql: '', content: '', hasSql: false, flags: new Set() });
  return { up: part(), down: part() };
}
