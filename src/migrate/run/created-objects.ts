// Reads from a migration's SQL what it creates, and whether the search path decides where that goes.
import { isBlank, outline, splitStatements, tokenize } from '../../sql/index.js';
import { droppedBy, fillPlaceholders, nameOf, wordsOfSql } from '../script/index.js';
import { isScript, type Loaded } from '../source.js';

/** A table, view, type, sequence or routine that a migration creates. */
export interface CreatedObject {
  readonly isTable: boolean;
  /** Its name, if it goes to the session's current schema. It is absent if the file itself chooses the schema. */
  readonly bareName: string | undefined;
}

const CREATES =
  /^create (?:or replace |unlogged |materialized )?(table|view|type|domain|sequence|function|procedure)(?: if not exists)? /;
const SETS_PATH = /^(set (session |local )?(search_path|schema)\b|select (pg_catalog \. )?set_config\b)/;
/** Flyway's way to write the current schema before a name. */
const DEFAULT_SCHEMA = /"?\$\{flyway:defaultSchema\}"?\./gi;
const RENAMED = /\S+(?= rename to )/g;

/** What the migration's up part creates, in order. Nothing is known of a function, or of SQL inside a DO block. */
export function createdBy({ up }: Loaded): CreatedObject[] {
  const created: CreatedObject[] = [];
  let setsPath = false;
  const parts = isScript(up) ? (up.pairs ?? [up]) : [];
  const texts = parts.map((part) => fillPlaceholders(part, part.sql).replace(DEFAULT_SCHEMA, ''));
  for (const { text } of texts.flatMap((sql) => splitStatements(sql))) {
    const start = outline(text, 9);
    setsPath ||= SETS_PATH.test(start);
    const [words, kind] = CREATES.exec(start) ?? [];
    if (words === undefined) continue;
    const [name, next] = [...tokenize(text)].filter((token) => !isBlank(token)).slice(words.trim().split(' ').length);
    const isBare = name && !setsPath && next?.text !== '.';
    created.push({ isTable: kind === 'table', bareName: isBare ? nameOf(name) : undefined });
  }
  return created;
}

/**
 * The tables that the migrations in `makers` create in the current schema, without those that a later one of
 * `migrations` drops or renames. It gives none if any migration moves something to another schema.
 */
export function lastingTables(migrations: readonly Loaded[], makers: ReadonlySet<Loaded>): string[] {
  let tables: string[] = [];
  for (const migration of migrations) {
    if (!isScript(migration.up)) continue;
    const { content } = migration.up;
    if (/\bset\s+schema\b/i.test(content)) return [];
    if (tables.length > 0) {
      const words = wordsOfSql(content);
      const gone = new Set([...droppedBy(words), ...(words.match(RENAMED) ?? [])]);
      tables = tables.filter((table) => !gone.has(table.toLowerCase()));
    }
    if (!makers.has(migration)) continue;
    for (const { isTable, bareName } of createdBy(migration)) if (isTable && bareName) tables.push(bareName);
  }
  return tables;
}
