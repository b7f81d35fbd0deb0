import { type ErrorDetails, WriteError } from '../errors.js';

/** The start of a message about a place in the file. `column` is a header, or a number where there is none. */
export function place(line: number, column?: string | number): string {
  return column === undefined ? `Line ${line}` : `Line ${line}, column ${JSON.stringify(column)}`;
}

/** What `place` gives, with the colon after it, at the start of a message. */
export const PLACE = /^Line \d+(?:, column (?:"(?:[^"\\]|\\.)*"|\d+))?: /;

/** An error about one line of the file, which has that as `line`. */
export function lineError(code: string, line: number, message: string, details?: ErrorDetails): WriteError {
  return Object.assign(new WriteError(code, message, details), { line });
}

/** The error for a file that somebody wrote to during its load. */
export function fileChanged(): WriteError {
  return invalidFile('The file changed while it was loaded.\nLoad it again once it is complete.');
}

/** The error for a file that cannot be read as a whole. It is never a reject. */
export function invalidFile(message: string, line?: number, cause?: unknown): WriteError {
  if (line === undefined) return new WriteError('INVALID_FILE', message, { cause });
  return lineError('INVALID_FILE', line, `${place(line)}: ${message}`, { cause });
}

/** Changes an error's message, also where its stack repeats it. */
export function setMessage(error: Error, message: string): void {
  if (error.stack) error.stack = error.stack.replace(error.message, () => message);
  error.message = message;
}
