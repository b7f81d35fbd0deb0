import { types } from 'node:util';
import { PgStructError, ScanError } from '../errors.js';

const SOCKET_CODES = new Set([
  'ECONNABORTED',
  'ECONNREFUSED',
  'ECONNRESET',
  'EHOSTUNREACH',
  'ENETDOWN',
  'ENETUNREACH',
  'ENOTFOUND',
  'EAI_AGAIN',
  'EPIPE',
  'ETIMEDOUT',
]);

/** Shut down, crashed, starting up, database dropped, a session's three time limits, too many connections. */
const CONNECTION_STATES = new Set(['57P01', '57P02', '57P03', '57P04', '57P05', '25P03', '25P04', '53300']);
const OWN_CONNECTION_CODES = new Set(['CONNECTION_LOST', 'CONNECTION_FAILED', 'COMMIT_UNKNOWN', 'LOCK_LOST']);

/** Not all of class 22, which also has failures of a computation, such as a division by zero. */
const INPUT_STATES = new Set([
  ...['22001', '22003', '22026'], // too long, out of range, the wrong number of bits
  ...['22007', '22008', '22009', '22015'], // dates, times and intervals
  ...['22021', '22P05'], // characters that the database cannot hold
  ...['22P02', '22P03', '22032', '2200M', '2200N'], // not in the form of the type
  ...['22000', '22023'], // such as a range with its bounds reversed, or an unknown time zone
  '23502', // NOT NULL
]);
const INPUT_CODES = new Set([
  'INVALID_VALUE',
  'INVALID_TEXT',
  'OUT_OF_RANGE',
  'UNSAFE_INTEGER',
  'PRECISION_LOSS',
  'MALFORMED_VALUE',
  'SCANNER_FAILED',
  'MISSING_KEY',
  'MISSING_PARAMETER',
]);

/** `instanceof Error` for any realm. Under Jest, the errors of sockets and files are from another. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The `code` of whatever was thrown, if it has one that is a string. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** The SQLSTATE of an error that the server sent, from whichever copy of pg; otherwise `undefined`. */
export function sqlState(error: unknown): string | undefined {
  const code = codeOf(error);
  if (code === undefined || !/^[0-9A-Z]{5}$/.test(code)) return undefined;
  // A function may raise any state, EPIPE included. Only the server's errors have a severity.
  return !code.startsWith('E') || 'severity' in (error as object) ? code : undefined;
}

/**
 * Yields the error and its causes. It stops at an `AbortError`, whose cause is the caller's own reason for aborting.
 */
function* chain(error: unknown): Generator<unknown> {
  for (let depth = 0; isError(error) && depth < 10; depth++) {
    yield error;
    if (error.name === 'AbortError') return;
    error = error.cause;
  }
}

/**
 * Whether the server could not be reached or the connection was lost. A write that ends so may or may not have
 * been stored, unless it was part of a transaction that never reached COMMIT.
 */
export function isConnectionError(error: unknown): boolean {
  for (const link of chain(error)) {
    const code = codeOf(link);
    if (code === undefined) continue;
    if ((sqlState(link) ? CONNECTION_STATES : SOCKET_CODES).has(code)) return true;
    // Such as ENOENT, for the Unix socket of a server that is down.
    if ((link as { syscall?: unknown }).syscall === 'connect') return true;
    if (link instanceof PgStructError && OWN_CONNECTION_CODES.has(code)) return true;
    // 08P01 is also what a wrong number of parameters gets, and then the connection lives.
    if (code.startsWith('08') && (code !== '08P01' || (link as { severity?: string }).severity === 'FATAL'))
      return true;
  }
  return false;
}

/** Whether the transaction was rolled back for a serialization failure or a deadlock, so that a rerun may succeed. */
export function isRetryable(error: unknown): boolean {
  const codes = [...chain(error)].map(codeOf);
  return !codes.includes('COMMIT_UNKNOWN') && (codes.includes('40001') || codes.includes('40P01'));
}

function isViolation(error: unknown, states: readonly string[], constraint: string | undefined): boolean {
  return [...chain(error)].some(
    (link) =>
      states.includes(sqlState(link) ?? '') &&
      (constraint === undefined || (link as { constraint?: string }).constraint === constraint),
  );
}

/** Whether a unique index or primary key refused a row; with `constraint`, that very one. */
export function isUniqueViolation(error: unknown, constraint?: string): boolean {
  return isViolation(error, ['23505'], constraint);
}

/** Whether a foreign key refused a row, or the removal of one that is referred to; with `constraint`, that very one. */
export function isForeignKeyViolation(error: unknown, constraint?: string): boolean {
  // From PostgreSQL 18, a key with RESTRICT has a state of its own.
  return isViolation(error, ['23503', '23001'], constraint);
}

/** Whether a CHECK constraint of a table or a domain refused a value; with `constraint`, that very one. */
export function isCheckViolation(error: unknown, constraint?: string): boolean {
  return isViolation(error, ['23514'], constraint);
}

/**
 * Whether pgstruct or the server refused a value for its type, or a required value was missing. It is false for a
 * stored value that cannot be read, which is no fault of the input.
 */
export function isInvalidInput(error: unknown): boolean {
  for (const link of chain(error)) {
    if (link instanceof ScanError) return false;
    if (link instanceof PgStructError ? INPUT_CODES.has(link.code) : INPUT_STATES.has(sqlState(link) ?? ''))
      return true;
  }
  return false;
}
