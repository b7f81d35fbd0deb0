// The handles of other libraries hide their connection, so none of them can be a `db`.
import { PgStructError } from '../errors.js';

/** Members by which each library's database and transaction objects are known. */
const MARKS = {
  Kysely: ['selectFrom'],
  Drizzle: ['$with'],
  Knex: ['queryBuilder'],
  TypeORM: ['@instanceof', 'enableSqlMemory', 'findOneByOrFail'],
};

/** Throws if `db` belongs to one of them. */
export function refuseOtherLibrary(db: unknown): void {
  const [library] = Object.entries(MARKS).find(([, marks]) => marks.some((mark) => mark in Object(db))) ?? [];
  if (library === undefined) return;
  throw new PgStructError(
    typeof (db as { query?: unknown }).query === 'function' ? 'UNSUPPORTED_CLIENT' : 'INVALID_ARGUMENT',
    `This is an object of ${library}, and pgstruct needs the pg Pool or Client under it.\n` +
      `The recipe for ${library}'s transactions is in pgstruct/docs/other-tools.md.`,
  );
}
