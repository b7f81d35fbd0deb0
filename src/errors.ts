import { shareClass } from './shared.js';

/** What an error says beside its message. */
export interface ErrorDetails {
  readonly cause?: unknown;
  readonly rowIndex?: number | undefined;
  readonly field?: string | undefined;
  readonly column?: string | undefined;
}

/**
 * The base of every error that pgstruct raises itself; the server's errors stay pg's `DatabaseError`.
 * Branch on `code`, which is stable. The message is for people, may change, and holds none of your values.
 */
export class PgStructError extends Error {
  override readonly name: string = 'PgStructError';
  readonly code: string;
  /** The row at fault, counted from 0, where one is known. */
  declare readonly rowIndex?: number;
  /** The field at fault, where one is known. An embedded or joined field is a dotted path. */
  declare readonly field?: string;
  /** The column at fault, where one is known. */
  declare readonly column?: string;

  constructor(code: string, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    if (details.rowIndex !== undefined) this.rowIndex = details.rowIndex;
    if (details.field !== undefined) this.field = details.field;
    if (details.column !== undefined) this.column = details.column;
  }
}

/** A class is declared in a way that cannot be mapped to columns. */
export class MappingError extends PgStructError {
  override readonly name: string = 'MappingError';
}

/** A result does not fit the class, or a value does not fit its field. */
export class ScanError extends PgStructError {
  override readonly name: string = 'ScanError';
}

/** Rows or options do not fit the table. Nothing of the call was stored. */
export class WriteError extends PgStructError {
  override readonly name: string = 'WriteError';
}

/** `selectOne`, `selectValue` or `update` found no row. */
export class NoRowsError extends PgStructError {
  override readonly name: string = 'NoRowsError';
  /** `'condition'` if `update` found its row and `updateWhere` did not hold for it. Otherwise `'missing'`. */
  readonly reason: 'missing' | 'condition';

  constructor(message = 'The query gave no row.', reason: 'missing' | 'condition' = 'missing') {
    super('NO_ROWS', message);
    this.reason = reason;
  }
}

/** `selectOne` or `selectValue` found more than one row. */
export class TooManyRowsError extends PgStructError {
  override readonly name: string = 'TooManyRowsError';

  constructor(message = 'The query gave more than one row.') {
    super('TOO_MANY_ROWS', message);
  }
}

/** A call was stopped by its `signal` (code `ABORTED`, with the signal's reason as `cause`) or `timeout` (`TIMEOUT`). */
export class AbortError extends PgStructError {
  override readonly name: string = 'AbortError';
  /** Set if the server never answered the statement or its cancel, so that what it writes may have been stored. */
  declare readonly outcomeUnknown?: true;
}

const CLASSES = { PgStructError, MappingError, ScanError, WriteError, NoRowsError, TooManyRowsError, AbortError };
for (const [name, target] of Object.entries(CLASSES)) shareClass(target, name);

/** Reports a failure that has no call to reject, as a process warning whose `cause` is the error. */
export function warnOfFailure(code: string, message: string, cause: unknown): void {
  const detail = (cause as Partial<Error> | null | undefined)?.stack;
  process.emitWarning(Object.assign(new Error(message, { cause }), { name: 'PgStructWarning', code, detail }));
}

/** The error for an argument or option that makes no sense, whatever the database holds. */
export function invalidArgument(message: string): PgStructError {
  return new PgStructError('INVALID_ARGUMENT', message);
}
