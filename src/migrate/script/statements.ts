import { outline, type SqlStatement, splitStatements, tokenize } from '../../sql/index.js';
import { invalidMigration, locate } from '../errors.js';
import { findDoubt } from './doubts.js';
import { isBreakpoint } from './markers.js';
import type { Script } from './script.js';
import { type Batch, type Refuse, toBatches } from './transactions.js';

const SET_ENCODING = /^set (session |local )?(client_encoding|names)\b/;
/** No-break spaces and their kin, as in SQL copied from a web page. */
const INVISIBLE = /[\s\u200b]/;

/**
 * Splits a script into what is sent, and refuses what could not run, or not as it was meant, before any of it does.
 * Unless that is one batch in a transaction, the migration is dirty while it runs.
 */
export function prepareScript(script: Script): Batch {
  const batches = batchesOf(script);
  if (batches.length <= 1) return batches[0] ?? { transaction: true, modes: [], statements: [] };
  const statements = batches.flatMap(({ transaction, modes, statements }) => {
    const at = (text: string, beside: SqlStatement | undefined) => ({ text, offset: beside?.offset ?? 0 });
    if (!transaction) return statements;
    return [at('BEGIN', statements[0]), ...modes, ...statements, at('COMMIT', statements.at(-1))];
  });
  return { transaction: false, modes: [], statements };
}

function batchesOf(script: Script): Batch[] {
  const refuse: Refuse = (offset, reason) => invalidMigration(reason, locate(script.label, script.source, offset));
  const sql = endAtBreakpoints(script.sql);
  const doubt = findDoubt({ ...script, sql });
  if (doubt) throw refuse(doubt.offset, doubt.reason);
  if (script.pairs) return script.pairs.flatMap(batchesOf).filter(({ statements }) => statements.length > 0);

  const all = splitStatements(screen(sql, refuse))
    .map((statement) => ({ ...statement, kind: outline(statement.text, 6) }))
    // The text is decoded already and always travels as UTF-8: any other setting would garble it.
    .filter(({ kind }) => !SET_ENCODING.test(kind));
  const discard = all.find(({ kind }) => kind === 'discard all');
  if (discard) throw refuse(discard.offset, "DISCARD ALL would give up the runner's lock. Remove it.");
  return toBatches(script, all, refuse);
}

/** Puts a semicolon in place of each comment at which its tool ends a statement. Offsets stay the same. */
function endAtBreakpoints(sql: string): string {
  let result = '';
  let ended = true;
  for (const { kind, text, offset } of tokenize(sql)) {
    const breaks: boolean = !ended && text.startsWith('--') && isBreakpoint(text);
    if (breaks) result += sql.slice(result.length, offset) + ';'.padEnd(text.length);
    if (breaks || (kind !== 'space' && kind !== 'comment')) ended = breaks || text === ';';
  }
  return result + sql.slice(result.length);
}

/** Blanks the `\restrict` lines that pg_dump writes, and refuses whatever else is not plain SQL. */
function screen(sql: string, refuse: Refuse): string {
  // This comes first because the rows after it are not SQL, and may hold anything.
  const copy = splitStatements(sql).find(({ text }) => /^copy\b/i.test(text) && / from stdin\b/.test(outline(text)));
  let result = sql;
  for (const { kind, text, offset } of tokenize(sql.slice(0, copy?.offset))) {
    const invisible = kind === 'word' ? INVISIBLE.exec(text) : null;
    if (invisible) {
      const code = invisible[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
      const reason = `this is the invisible character U+${code}, which PostgreSQL would take for part of a name.`;
      throw refuse(offset + invisible.index, `${reason} Put an ordinary space in its place.`);
    }
    if (kind !== 'symbol' || text !== '\\') continue;
    const line = /^\\(un)?restrict \w+/.exec(sql.slice(offset, offset + 200))?.[0];
    if (!line) throw refuse(offset, "this is one of psql's commands, and a migration can hold only SQL.");
    result = result.slice(0, offset) + ' '.repeat(line.length) + result.slice(offset + line.length);
  }
  if (copy)
    throw refuse(copy.offset, 'COPY FROM STDIN needs psql. Use INSERT statements, as pg_dump --inserts writes.');
  return result;
}
