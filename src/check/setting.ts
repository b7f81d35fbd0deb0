import type { TableInfo } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import type { TableName } from '../sql/index.js';
import type { Program } from './compiler/index.js';
import type { Created } from './created.js';
import type { Parse } from './nulls/index.js';
import type { Knowledge } from './types.js';

export const NOT_NULL_VIOLATION = '23502';
export const UNDEFINED_TABLE = '42P01';
export const UNDEFINED_COLUMN = '42703';

/** The reason that is listed for a call or a class that the user has silenced. */
export const SILENCED = 'It has a pgstruct-ignore comment.';

/** What the checks of one program share. */
export interface Setting extends Knowledge {
  readonly program: Program;
  readonly session: Session;
  readonly parse: Parse;
  /** The tables, by OID, whose constraints may keep labels of an enum out. */
  readonly fewerLabels: ReadonlySet<number>;
  readonly strictNullChecks: boolean;
  /** The flag `--strict`. */
  readonly strict: boolean;
  readonly created: Created;
  /** Describes a table. The server is asked once for each name. */
  findTable(name: TableName): Promise<TableInfo | undefined>;
}
