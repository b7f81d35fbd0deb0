import { readTable, type TableInfo, tableLabel } from '../catalog/index.js';
import { type CallOptions, type Db, perform } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { parseTableName } from '../sql/index.js';
import { ownTables, type TableCondition } from './catalog-notes.js';
import { ModuleWriter } from './module-writer.js';

/** Which tables `generateClasses` writes classes for. */
export interface GenerateOptions extends CallOptions {
  /** Tables or views, as `name` or `schema.name`. If there is none: every table but those that `except` holds for. */
  readonly tables: readonly string[];
  /** The schema to look in, in place of the search path. A dot in a table's name is then part of it. */
  readonly schema?: string | undefined;
  readonly except: TableCondition;
}

/** The text of a TypeScript module with a decorated class for each table, and the types that those use. */
export function generateClasses(db: Db, options: GenerateOptions): Promise<string> {
  const { schema, except, signal, timeout } = options;
  return perform(db, { kind: 'other', name: 'generate' }, { signal, timeout }, async (session) => {
    const names =
      options.tables.length > 0
        ? options.tables.map((name) => parseTableName(name, schema))
        : await ownTables(session, schema, except);
    if (names.length === 0) {
      const where = schema === undefined ? 'on the search path' : `in a schema "${schema}"`;
      throw new PgStructError('UNKNOWN_TABLE', `There is no table ${where}. Check the database and the schema.`);
    }
    const tables: TableInfo[] = [];
    for (const name of names) {
      const table = await readTable(session, name);
      if (table.columns.length === 0) {
        throw new PgStructError('UNKNOWN_COLUMN', `The table "${tableLabel(name)}" has no column to make a class of.`);
      }
      tables.push(table);
    }
    return new ModuleWriter(session, tables).write();
  });
}
