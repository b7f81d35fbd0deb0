import { ValueError } from '../../values/index.js';
import { lineError, place } from '../errors.js';
import { isRecord, toJson } from '../records/json-values.js';

function lineOf(record: unknown, line: number): string {
  try {
    if (isRecord(record)) return `${toJson(record)}\n`;
    throw new ValueError('INVALID_ARGUMENT', 'the record is not a plain object');
  } catch (error) {
    throw error instanceof ValueError ? lineError(error.code, line, `${place(line)}: ${error.reason}.`) : error;
  }
}

/** A source's records as JSON Lines, in chunks of about `length`. So they are checked, and rejected, as a file's are. */
export async function* recordLines(
  first: IteratorResult<unknown>,
  iterator: AsyncIterator<unknown> | Iterator<unknown>,
  length: number,
): AsyncGenerator<Buffer> {
  let text = '';
  for (let next = first, line = 1; !next.done; next = await iterator.next()) {
    text += lineOf(next.value, line++);
    if (text.length < length) continue;
    yield Buffer.from(text);
    text = '';
  }
  yield Buffer.from(text);
}
