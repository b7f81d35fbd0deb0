// Reasons to think that running a file would not do what its author meant.
import { isBlank, outline, type Token, tokenize } from '../../sql/index.js';
import type { Part } from './divide.js';
import { blankInertParts } from './inert.js';
import { canFill } from './placeholders.js';
import type { Doubt, Script } from './script.js';
import { droppedBy, madeBy, wordsOfSql } from './undoing.js';

/** Ends each refusal that the author may overrule. */
export const UNLESS_MEANT = 'To run the file as it stands, add the line "-- pgstruct: verbatim".';

const DOWN_WORD =
  /^(downs?|undo|rollbacks?|revert|reverse|reversal|downgrade|teardown|back(wards?|out)|un(apply|install|migrate))$/;
const FILLERS = new Set(
  `migration migrations migrate script sql section part step block statements commands changes begin start here below
   the this to db schema go def`.split(/\s+/),
);
const COMMENTED_OUT = /\b(drop|alter|delete|truncate|revoke|update)\b[^;]*;/i;
/** With no semicolon, only a line that is a whole statement is more than prose. */
const COMMENTED_DROP = /^\W*drop \w+ (if exists )?[\w."]+( cascade)?[ */]*$/im;
const UP_AGAIN = /^--[- ]*up( migration)?[- :]*$/im;

/** The first reason not to run a script, if there is one. */
export function findDoubt(script: Script): Doubt | undefined {
  return script.doubt ?? findTemplate(script, (name) => canFill(script, name)) ?? findUnknownDivider(script);
}

/** The first place that the script's tool would have filled in, leaving out the placeholders that `isFilled` accepts. */
export function findTemplate(script: Script, isFilled = (_name: string): boolean => false): Doubt | undefined {
  const { source, sql, tools, verbatim, pairs } = script;
  if (pairs) return pairs.map((pair) => findTemplate(pair)).find(Boolean);
  for (const tool of verbatim ? [] : tools) {
    const templates = tool.findTemplates?.(source).filter(({ offset }) => sql[offset] === source[offset]) ?? [];
    if (templates.length === 0) continue;
    const code = blankInertParts(sql);
    const template = templates.find(
      ({ offset, inComments, placeholder }) =>
        (inComments || code[offset] !== ' ') && !(placeholder && isFilled(placeholder)),
    );
    if (!template) continue;
    const { offset, placeholder } = template;
    const problem = placeholder
      ? `need a value for each placeholder, and this one has none. Pass --placeholder ${placeholder}=VALUE, or the option placeholders.`
      : 'are not expanded. Write out the SQL that it stands for.';
    return { offset, reason: `${tool.name}'s templates ${problem} ${UNLESS_MEANT}` };
  }
  return undefined;
}

/** A down marker may only head a note on how to undo the file, and the SQL below it be the migration itself. */
export function doubtDownMarker(source: string, up: Part, { marker, sql, hasSql }: Part): Doubt | undefined {
  if (!marker || !hasSql) return undefined;
  let first: Token | undefined;
  for (first of tokenize(sql)) if (!isBlank(first)) break;
  const note = source.slice(marker.offset, first?.offset);
  const verb = first?.text.toLowerCase();
  const headsNote = (COMMENTED_OUT.test(note) && verb !== 'drop') || (COMMENTED_DROP.test(note) && verb === 'create');
  const doubtful = marker.informal
    ? !up.hasSql || headsNote || UP_AGAIN.test(sql)
    : !up.hasSql && !up.marker && (headsNote || !marker.unsummed);
  if (!doubtful) return undefined;
  const reason =
    'this comment would make all the SQL below it the down part, which is not applied. If that SQL is to be ' +
    'applied, reword the comment. If it is the down part, add the line "-- pgstruct: verbatim".';
  return { offset: marker.offset, reason };
}

/** A divider that passed for a comment would have the down part run straight after the up part. */
function findUnknownDivider({ sql, direction, verbatim, tools }: Script): Doubt | undefined {
  if (direction === 'down' || verbatim) return undefined;
  const openings = new Set<string>();
  let last: Token | undefined;
  let divider: Token | undefined;
  for (const token of tokenize(sql)) {
    if (!isBlank(token)) {
      if (divider && !/^(;|commit)$/i.test(token.text)) {
        const reason =
          'this comment looks like the start of a down part, which would be run straight after the up part. ' +
          `If it is one, write "--- !Down" in its place. ${UNLESS_MEANT}`;
        return { offset: divider.offset, reason };
      }
      last = token;
    } else if (token.kind === 'comment' && (!last || last.text === ';')) {
      const words = wordsIn(token.text);
      if (last && words.some((word) => DOWN_WORD.test(word)) && isUndoneAt(sql, token.offset)) divider ??= token;
      if (last && isAboutStatement(sql, token, last)) continue;
      if (!last && words.includes('up')) openings.add(words.map((word) => (word === 'up' ? 'down' : word)).join());
      // In a file that is known to be another tool's, a note above all the SQL divides nothing.
      if (!last && tools.length > 0) continue;
      if (saysDown(token.text, words, last !== undefined) || (last && openings.has(words.join()))) divider ??= token;
    }
  }
  return undefined;
}

/** A `--` comment on the line of a statement is about that statement, unless the next one takes something away. */
function isAboutStatement(sql: string, comment: Token, last: Token): boolean {
  const trails = comment.text.startsWith('--') && !sql.slice(last.offset, comment.offset).includes('\n');
  return trails && !/^(drop|delete|truncate|revoke)$/.test(outline(sql.slice(comment.offset), 1));
}

/** Whether the SQL goes on to drop the first thing that it made, and has put to no use. */
function isUndoneAt(sql: string, offset: number): boolean {
  if (!/^(begin ; )?(drop|alter table .* drop)\b/.test(outline(sql.slice(offset), 12))) return false;
  const [above, below] = [wordsOfSql(sql.slice(0, offset)), wordsOfSql(sql.slice(offset))];
  const [name] = madeBy(above);
  if (name === undefined || !droppedBy(below).includes(name) || madeBy(below).includes(name)) return false;
  // A table or column may have been made only to move data through it.
  return !/(^|; )(update|delete|merge|with|do|insert [^;]* select|alter [^;]* using) /.test(above);
}

function wordsIn(comment: string): string[] {
  const spaced = comment.replace(/(?<=[a-z])(?=[A-Z])/g, ' ').toLowerCase();
  return spaced.replace(/\b(roll|tear|back)[ _-](?=back|down|out\b)/g, '$1').match(/[\p{L}\p{N}]+/gu) ?? [];
}

/** `-- DOWN:`, `-- == Rollback script ==`, `-- +sometool down`, `-- sometool:undo`; not `-- round down`. */
function saysDown(comment: string, words: readonly string[], afterSql: boolean): boolean {
  const others = words.filter((word) => !DOWN_WORD.test(word));
  if (others.length === words.length) return false;
  if (/^--\s*rollback\s*;/i.test(comment)) return false;
  if (others.every((word) => FILLERS.has(word) || /^\d+$/.test(word))) return true;
  const [, directive = ''] = /^[-/*\s]+(?:[+@!][\w-]+[ :.]+|[\w-]+:)(\w+)(?: \S+)?[-*/\s]*$/.exec(comment) ?? [];
  if (DOWN_WORD.test(directive.toLowerCase())) return true;
  // A heading with a remark. One that holds the SQL itself is only a note.
  const heading = /^\W*(down|undo|rollback)(\s+(migration|script|section)\b|\s*\()|^\W*down\s*[:-]/i;
  return afterSql && heading.test(comment) && !COMMENTED_OUT.test(comment);
}
