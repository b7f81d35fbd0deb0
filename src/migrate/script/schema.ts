import { isBlank, outline, type Token, tokenize } from '../../sql/index.js';

/**
 * The statement to send, given that `schema` is there already. The runner makes the history's schema before the first
 * migration, which may well make it too, as a dump always does.
 */
export function withSchemaPresent(statement: string, schema: string | undefined): string {
  if (schema === undefined || outline(statement, 2) !== 'create schema') return statement;
  const [first, ...rest] = [...tokenize(statement)].filter((token) => !isBlank(token)).slice(2);
  const owned = rest.length === 2 && rest[0]?.text.toLowerCase() === 'authorization';
  if (!first || nameOf(first) !== schema || (rest.length > 0 && !owned)) return statement;
  return owned ? `ALTER SCHEMA ${first.text} OWNER TO ${rest[1]?.text}` : `CREATE SCHEMA IF NOT EXISTS ${first.text}`;
}

/** The name that a word or a quoted name stands for. */
export function nameOf({ kind, text }: Pick<Token, 'kind' | 'text'>): string {
  return kind === 'quoted'
    ? text.slice(1, -1).replaceAll('""', '"')
    : text.replace(/[A-Z]+/g, (run) => run.toLowerCase());
}
