import { isBlank, type Token, tokenize } from '../sql/index.js';
import { invalidMigration, locate } from './errors.js';
import { type Flag, readMarker } from './markers.js';

/** The SQL for one direction. */
export interface Script {
  /** The file's path, or a label for SQL that has no file. */
  readonly label: string;
  /** The whole text that it is part of, for telling lines and columns. */
  readonly source: string;
  /** `source` up to the part's end, with all that is not the part's SQL turned into spaces. Offsets stay the same. */
  readonly sql: string;
  /** The part alone, without markers, directives and space that means nothing: what is compared and stored. */
  readonly content: string;
  readonly transaction: boolean;
  /** Whether it was written for tern, which would have expanded its templates. */
  readonly tern: boolean;
}

/** A migration's text, divided. */
export interface Sections {
  readonly up: Script;
  /** Absent if there is no down part, or nothing at all in it. */
  readonly down: Script | undefined;
  readonly background: boolean;
  /** Whether `/stop` forbids the rollback. */
  readonly stop: boolean;
}

interface Part {
  sql: string;
  content: string;
  hasSql: boolean;
  readonly flags: Set<Flag>;
}

/**
 * Divides a migration's text at its markers. Only real comments count: a marker inside a string is data.
 * `first` is the part that unmarked text belongs to, which is `down` for the second file of a pair.
 */
export function readSections(source: string, label: string, first: 'up' | 'down'): Sections {
  const parts = { up: emptyPart(), down: emptyPart() };
  const marked = new Set<'up' | 'down'>();
  let current = first;
  let tern = false;
  let informal = false;
  let afterMarker = false;

  for (const token of tokenize(blankHashComments(source))) {
    const part = parts[current];
    const context = { afterSql: part.hasSql, afterUp: marked.has('up') };
    const marker = token.text.startsWith('--') ? readMarker(token.text, context) : undefined;
    if (!marker) {
      part.sql += ' '.repeat(token.offset - part.sql.length) + token.text;
      // A directive's line leaves no trace, so that adding or removing one is not an edit.
      const text = isBlank(token) ? trimLineEnds(token) : token.text;
      part.content += afterMarker ? text.replace(/^\n/, '') : text;
      part.hasSql ||= !isBlank(token);
      afterMarker = false;
      continue;
    }

    const refuse = (reason: string): Error => invalidMigration(reason, locate(label, source, token.offset));
    if (marker.fault) throw refuse(marker.fault);
    if (marker.begins) {
      if (marked.has(marker.begins)) throw refuse(`this is a second marker for the ${marker.begins} part.`);
      if (marker.begins === 'up' && first === 'down') throw refuse('a down migration cannot have an up part.');
      if (parts[marker.begins].hasSql) {
        throw refuse(`there is SQL above the marker that begins the ${marker.begins} part. Move it below.`);
      }
      marked.add(marker.begins);
      current = marker.begins;
    }
    const hash = /(?<=^|\n)[ \t]*#[ \t]*$/.exec(part.content.slice(-80))?.[0];
    if (marker.begins && hash) {
      part.content = part.content.slice(0, -hash.length);
      part.sql = part.sql.slice(0, -hash.length);
    }
    for (const flag of marker.flags) parts[current].flags.add(flag);
    tern ||= marker.tern === true;
    informal ||= marker.informal === true && first === 'up';
    afterMarker = true;
  }

  const { up, down } = parts;
  const script = ({ sql, content, flags }: Part): Script => {
    const outside = up.flags.has('no-transaction') || flags.has('no-transaction') || flags.has('no-transaction-here');
    return { label, source, sql, content: content.trim(), transaction: !outside, tern };
  };
  return {
    up: script(up),
    down: down.content.trim() === '' || (informal && !down.hasSql) ? undefined : script(down),
    background: up.flags.has('background'),
    stop: up.flags.has('stop') || down.flags.has('stop'),
  };
}

/** A script from SQL that has no markers left, such as the history's. */
export function plainScript(sql: string, label: string, transaction: boolean): Script {
  return { label, source: sql, sql, content: sql, transaction, tern: false };
}

/** Many editors do this on saving, and outside strings it changes nothing. */
function trimLineEnds({ kind, text }: Token): string {
  if (kind === 'space' && !text.includes('\n')) return text;
  const lines = text.split('\n');
  return lines
    .map((line, index) => (kind === 'comment' || index < lines.length - 1 ? line.trimEnd() : line))
    .join('\n');
}

function emptyPart(): Part {
  return { sql: '', content: '', hasSql: false, flags: new Set() };
}

/** Files with `# --- !Up` may open with `#` comments. No statement begins with `#`, so these are never SQL. */
function blankHashComments(source: string): string {
  const lines = source.split('\n');
  for (const [index, line] of lines.entries()) {
    const hash = /^\s*#(?:\s*(?=--)|.*)/s.exec(line)?.[0];
    if (hash) lines[index] = ' '.repeat(hash.length) + line.slice(hash.length);
    else if (!/^\s*(--|$)/.test(line)) break;
  }
  return lines.join('\n');
}
