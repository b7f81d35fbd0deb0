import type { Columns, DeleteMissing, RejectingResult, Returning, Synced, Target, WriteResult } from '../bulk/index.js';
import type { Db } from '../connection/index.js';
import { adviceText } from './advice.js';
import { Input } from './bytes/input.js';
import { setMessage } from './errors.js';
import { needsOf } from './needs.js';
import { type Listener, loadInput } from './run.js';
import type { Choosing, FileSource, Loaded, LoadOptions, Mode, TakingRejects } from './types.js';

const TO_PROCESS: Listener = {
  warn: (code, message) => process.emitWarning(message, { type: 'PgStructWarning', code }),
};

/** With `rejects` or `onReject`, records that cannot be read or are refused go there, and the others are stored. */
export function loadFile<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
  const M extends Mode = Mode,
  const I extends boolean | undefined = boolean | undefined,
>(
  target: Target<T>,
  db: Db,
  file: FileSource,
  options: LoadOptions<NoInfer<T>, R, D> & TakingRejects<NoInfer<T>> & Choosing<M, I>,
): Promise<Loaded<Synced<RejectingResult<T, R>, D>, M, I>>;
/**
 * Loads a file of CSV, JSON or COPY's text format, or an iterable of records, by COPY. It stores all or nothing, in
 * constant memory unless `returning` is on. It upserts, or inserts if the rows have no key. A cell that could mean two
 * things, or would be rounded, is an error that has `line`. A stream is read once, and closed however the call ends.
 */
export function loadFile<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
  const M extends Mode = Mode,
  const I extends boolean | undefined = boolean | undefined,
>(
  target: Target<T>,
  db: Db,
  file: FileSource,
  options?: LoadOptions<NoInfer<T>, R, D> & Choosing<M, I>,
): Promise<Loaded<Synced<WriteResult<T, R>, D>, M, I>>;
export async function loadFile(target: Target<object>, db: Db, file: FileSource, options?: object): Promise<unknown> {
  try {
    return await loadInput(target, db, new Input(file), options, TO_PROCESS);
  } catch (error) {
    const needs = needsOf(error);
    if (needs.length > 0) setMessage(error as Error, (error as Error).message + adviceText(needs));
    throw error;
  }
}
