// A misspelt field name in one row rejects that row. The same mistake in every row fails the call.
import { codeOf } from '../../connection/index.js';
import { isPlainObject } from '../../options.js';
import { isDate } from '../../values/index.js';
import type { Reject } from '../types.js';

/** The errors that are about which keys a row has. */
const OF_KEYS: readonly unknown[] = ['UNKNOWN_COLUMN', 'UNKNOWN_FIELD', 'MISSING_KEY'];

/** An input that begins with this many such rows is taken to have no others, so that memory stays bounded. */
const MAX_HELD = { rows: 1000, bytes: 32 * 2 ** 20 };

/** A row that was refused before it was sent. */
export interface Refused {
  readonly row: unknown;
  readonly rowIndex: number;
  readonly error: Reject['error'];
}

const MAX_DEPTH = 8;

/** The value as it is now, for a source that may reuse it. */
function copyOf(value: unknown, depth = 0): unknown {
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (isDate(value)) return new Date(value);
  if (typeof value !== 'object' || value === null || depth === MAX_DEPTH) return value;
  if (Array.isArray(value)) return value.map((each) => copyOf(each, depth + 1));
  if (depth > 0 && !isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, copyOf(each, depth + 1)]));
}

/** Holds back the rejects of an input that begins with misspelt rows, until one row has the right keys. */
export class Misspelt {
  /** Absent once such a row has come. */
  #held: Refused[] | undefined = [];
  #bytes = 0;

  /** Whether the row is to wait for `release`. Throws if too many do. A row that `isKept` will not be reused. */
  holds(refused: Refused, isKept: boolean): boolean {
    const held = this.#held;
    if (held === undefined || (held.length === 0 && !OF_KEYS.includes(codeOf(refused.error)))) return false;
    held.push(isKept ? refused : { ...refused, row: copyOf(refused.row) });
    if (!isKept) for (const value of Object.values(Object(refused.row))) this.#bytes += Object(value).length || 0;
    if (held.length === MAX_HELD.rows || this.#bytes > MAX_HELD.bytes) this.end();
    return true;
  }

  /** Takes note of a row whose keys are right. Gives the rows that were waiting for one, if there are any. */
  release(): readonly Refused[] | undefined {
    const held = this.#held;
    this.#held = undefined;
    return held?.length ? held : undefined;
  }

  /** At the end of the input: throws the first row's error if rows are still waiting. */
  end(): void {
    if (this.#held?.[0]) throw this.#held[0].error;
  }
}
