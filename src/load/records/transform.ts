import { ValueError } from '../../values/index.js';
import { lineError, place } from '../errors.js';
import type { FileOptions } from '../types.js';
import { Fault } from './fault.js';
import { isRecord, membersOfRecord } from './json-values.js';
import type { Keyed } from './keyed-rows.js';
import type { RecordFile } from './record-file.js';

function thrown(cause: unknown): Fault {
  const message = String((cause as Error | null)?.message ?? cause).replace(/\.$/, '');
  return new Fault(new ValueError('TRANSFORM_FAILED', message, undefined, cause));
}

function keyedOf(result: unknown, line: number): Keyed {
  if (result === null) return undefined;
  // Taking `undefined` for `null` would let a forgotten `return` empty a table in a sync.
  if (!isRecord(result)) {
    const message = `${place(line)}: transform must return a record, or null to leave it out.`;
    throw lineError('INVALID_ARGUMENT', line, message);
  }
  try {
    return membersOfRecord(result);
  } catch (error) {
    return error instanceof ValueError ? new Fault(error) : thrown(error);
  }
}

/** What `transform` makes of the file's current record. It gives a promise only if `transform` does. */
export function transformed(
  file: RecordFile,
  transform: NonNullable<FileOptions['transform']>,
): Keyed | Promise<Keyed> {
  const record = file.plain();
  if (record instanceof Fault) return record;
  const { line } = file.current;
  let result: unknown;
  try {
    result = transform(record, { line });
  } catch (error) {
    return thrown(error);
  }
  if (typeof (result as PromiseLike<unknown> | null)?.then !== 'function') return keyedOf(result, line);
  return Promise.resolve(result).then((awaited) => keyedOf(awaited, line), thrown);
}
