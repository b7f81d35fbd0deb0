import { PgStructError } from '../errors.js';

/** The longest name that PostgreSQL keeps. It cuts longer ones with only a notice. */
export const MAX_IDENTIFIER_BYTES = 63;

/** A table's name as the catalog spells it. Without `schema`, the search path decides. */
export interface TableName {
  readonly schema?: string | undefined;
  readonly name: string;
}

/** Quotes a name. Refuses one that the server would cut or could not hold. */
export function quoteIdentifier(name: string): string {
  if (name === '' || name.includes('\0')) {
    throw new PgStructError('INVALID_IDENTIFIER', `${JSON.stringify(name)} cannot be a name in PostgreSQL.`);
  }
  if (Buffer.byteLength(name) > MAX_IDENTIFIER_BYTES) {
    throw new PgStructError(
      'INVALID_IDENTIFIER',
      `The name "${name}" is longer than PostgreSQL's limit of ${MAX_IDENTIFIER_BYTES} bytes. Use a shorter one.`,
    );
  }
  return `"${name.replaceAll('"', '""')}"`;
}

/** Quotes a string so that it reads the same whatever `standard_conforming_strings` is. */
export function quoteLiteral(text: string): string {
  if (text.includes('\0')) throw new PgStructError('INVALID_ARGUMENT', 'SQL text cannot hold U+0000.');
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

/** Reads `'a.b'` as schema `a`, table `b`. With `schema` given, the name is taken whole. */
export function parseTableName(name: string, schema?: string): TableName {
  const dot = schema === undefined ? name.indexOf('.') : -1;
  return dot < 0 ? { schema, name } : { schema: name.slice(0, dot), name: name.slice(dot + 1) };
}

export function quoteTable({ schema, name }: TableName): string {
  return schema === undefined ? quoteIdentifier(name) : `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`;
}
