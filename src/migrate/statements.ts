import { outline, type SqlStatement, splitStatements, tokenize } from '../sql/index.js';
import { invalidMigration, locate } from './errors.js';
import type { Script } from './sections.js';

/** A script as it is sent. Offsets are into the script's `source`. */
export interface Runnable {
  /** Statements that set the transaction's mode, and so must come before any query in it. */
  readonly modes: readonly SqlStatement[];
  readonly statements: readonly SqlStatement[];
}

const BEGIN = /^(begin|start transaction)\b/;
const PLAIN_BEGIN = /^(begin( work| transaction)?|start transaction)$/;
const COMMIT = /^(commit|end)( work| transaction)?( and no chain)?$/;
const TRANSACTION_CONTROL =
  /^(begin|start transaction|commit|end|rollback|abort|savepoint|release|prepare transaction ')/;
const SET_ENCODING = /^set (session |local )?(client_encoding|names)\b/;
/** No-break spaces and their kin, as in SQL copied from a web page. */
const INVISIBLE = /[\s\u200b]/;
const TERN_TEMPLATE = /\{\{-?\s*(\.[A-Za-z_]|(template|env|install_snapshot|if|range|with|define)\s)/;

/** Splits a script, and refuses what could not run, or not all or nothing, before any of it does. */
export function prepareScript(script: Script): Runnable {
  const refuse = (offset: number, reason: string): Error =>
    invalidMigration(reason, locate(script.label, script.source, offset));

  const template = script.tern ? script.sql.search(TERN_TEMPLATE) : -1;
  if (template >= 0) throw refuse(template, "tern's templates are not expanded. Write out the SQL that it stands for.");

  const all = splitStatements(screen(script.sql, refuse))
    .map((statement) => ({ ...statement, kind: outline(statement.text, 6) }))
    // The text is decoded already and always travels as UTF-8: any other setting would garble it.
    .filter(({ kind }) => !SET_ENCODING.test(kind));

  const modes: SqlStatement[] = [];
  if (script.transaction) {
    const [opening] = all;
    if (opening && BEGIN.test(opening.kind) && COMMIT.test(all.at(-1)?.kind ?? '')) {
      all.pop();
      all.shift();
      // Inside a transaction, BEGIN does nothing but apply its options.
      if (!PLAIN_BEGIN.test(opening.kind)) modes.push(opening);
    }
    while (all[0]?.kind.startsWith('set transaction ')) modes.push(...all.splice(0, 1));
  }

  for (const { kind, offset } of all) {
    if (kind === 'discard all') throw refuse(offset, "DISCARD ALL would give up the runner's lock. Remove it.");
    if (script.transaction && TRANSACTION_CONTROL.test(kind)) {
      throw refuse(
        offset,
        'a migration runs in one transaction with its history row, so the only transaction control it may have is ' +
          'BEGIN and COMMIT around the whole. Remove this, or add the line "-- pgstruct: no-transaction".',
      );
    }
  }
  return { modes, statements: all };
}

/** Blanks the `\restrict` lines that pg_dump writes, and refuses whatever else is not plain SQL. */
function screen(sql: string, refuse: (offset: number, reason: string) => Error): string {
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
