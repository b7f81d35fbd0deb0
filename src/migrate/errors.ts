import { PgStructError } from '../errors.js';
import { shareClass } from '../shared.js';

/** A place in a file, or in SQL that has a label instead. Lines and columns count from 1. */
export interface SqlLocation {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** What a `MigrationError` says beside its message. */
export interface MigrationErrorDetails {
  readonly cause?: unknown;
  readonly namespace?: string | undefined;
  readonly version?: string | undefined;
  readonly location?: SqlLocation | undefined;
  readonly problems?: readonly string[] | undefined;
}

/** Migrations cannot be read, disagree with the history, or failed. The server's error, if any, is the `cause`. */
export class MigrationError extends PgStructError {
  override readonly name: string = 'MigrationError';
  declare readonly namespace?: string;
  declare readonly version?: string;
  declare readonly location?: SqlLocation;
  /** What the migration's `check` found. */
  declare readonly problems?: readonly string[];

  constructor(code: string, message: string, details: MigrationErrorDetails = {}) {
    const { location } = details;
    super(code, location ? `${location.file}:${location.line}:${location.column}: ${message}` : message, details);
    if (details.namespace !== undefined) this.namespace = details.namespace;
    if (details.version !== undefined) this.version = details.version;
    if (location !== undefined) this.location = location;
    if (details.problems !== undefined) this.problems = details.problems;
  }
}
shareClass(MigrationError, 'MigrationError');

/** The place of `offset` in `text`. Columns count characters, not UTF-16 units. */
export function locate(file: string, text: string, offset: number): SqlLocation {
  const lines = text.slice(0, offset).split('\n');
  return { file, line: lines.length, column: [...(lines.at(-1) ?? '')].length + 1 };
}

/** The error for migrations that are wrong whatever the database holds. Nothing has run. */
export function invalidMigration(message: string, location?: SqlLocation): MigrationError {
  return new MigrationError('MIGRATION_INVALID', message, { location });
}
