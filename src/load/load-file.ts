import {
  type Columns,
  type DeleteMissing,
  isAboutARow,
  type Progress,
  type Reject,
  type RejectingResult,
  type Returning,
  requestFor,
  type Synced,
  type Target,
  type WriteRequest,
  type WriteResult,
} from '../bulk/index.js';
import { armDeadline, type Db, handleOf, perform, raceSignal } from '../connection/index.js';
import { copy } from '../copy/index.js';
import { encodingOf, HEAD_BYTES } from './bytes/decode.js';
import { Input, pathOf, peek } from './bytes/input.js';
import { Text } from './bytes/text.js';
import { cellEncoder } from './cells/reader.js';
import { Destination } from './destination.js';
import { type Settings, settingsOf } from './options.js';
import { openRecords } from './records/open.js';
import { RejectsFile } from './rejects-file.js';
import { FileRows } from './rows.js';
import { readTableFacts } from './table-facts.js';
import type { FileSource, LoadOptions, TakingRejects } from './types.js';

/** One call, once its arguments are checked. */
interface Load {
  readonly target: Target<object>;
  readonly db: Db;
  readonly input: Input;
  readonly settings: Settings;
  readonly request: WriteRequest;
  /** It holds for all steps together. */
  readonly signal: AbortSignal | undefined;
}

async function store(load: Load, content: AsyncIterable<Buffer>, rejectsFile?: RejectsFile): Promise<unknown> {
  const { target, db, input, settings, request, signal } = load;
  const { file, write } = settings;
  // Without a timeout of the call's own, the pool's holds for each step.
  const limits = { signal, timeout: write.timeout === undefined ? undefined : 0 };
  const [head, chunks] = await raceSignal(peek(content, HEAD_BYTES), signal);
  const encoding = encodingOf(head, file.encoding);
  const text = new Text(chunks, encoding);
  const facts = await perform(db, { kind: 'other', name: 'loadFile' }, limits, (session) =>
    readTableFacts(session, request.table),
  );
  const destination = new Destination(facts, request, settings);
  const records = await raceSignal(openRecords(text, input.path, destination, file), signal);

  // Without a header, it shows only at the end whether the records have the key.
  const mode = destination.modeFor(settings, records.headerEnd > 0 ? records.given : destination.fields);
  const rows = new FileRows(text, records, {
    rejecting: write.onReject !== undefined,
    atEnd: () => mode === 'upsert' && records.given.length > 0 && destination.checkKeyGiven(settings, records.given),
  });
  const onReject = (reject: Reject): unknown => {
    rejectsFile?.add(reject.rowIndex);
    rows.locate(reject.error);
    if (write.deleteMissing) rows.refuseCutOff(reject);
    return write.onReject?.({ ...reject, line: rows.lines.linesOf(reject.rowIndex)[0] });
  };
  const beforeCommit = async () =>
    rejectsFile?.write({ encoding, headerEnd: records.headerEnd, lines: rows.lines }, signal);
  const options = { ...write, ...limits, onReject: write.onReject && onReject };
  const extras = { encoderFor: cellEncoder, beforeCommit };
  const result = await copy(mode === 'insert' ? 'copyInsert' : 'copyUpsert', target, db, rows, options, extras).catch(
    (error) => Promise.reject(rows.locate(error)),
  );
  // A file with no rows has had no commit.
  await beforeCommit();
  await rejectsFile?.publish();
  return result;
}

/**
 * Foreign keys, AFTER triggers and deferred constraints have their say once all rows are in, and then name no row. A load
 * that takes rejects finds it, so the file is loaded again as one that gives up at its first, and stores nothing.
 */
export async function throwWithLine(
  error: unknown,
  { target, db, input }: Pick<Load, 'target' | 'db' | 'input'>,
  options: Settings['write'],
): Promise<never> {
  const hasLine = (each: unknown) => typeof (each as { line?: unknown } | undefined)?.line === 'number';
  if (!isAboutARow(error) || hasLine(error) || options.onReject || !input.isRepeatable) throw error;
  const onReject = (reject: Reject) => Promise.reject(reject.error);
  const beforeEnd = ({ phase }: Progress): void => {
    if (phase === 'done') throw error;
  };
  const trial = { ...options, onReject, onProgress: beforeEnd };
  const again = await loadInput(target, db, new Input(input.path as string), trial).catch((found) => found);
  throw hasLine(again) || options.signal?.aborted ? again : error;
}

/** `loadFile` for those who want to see how much of the input has been read. It closes the input. */
export async function loadInput(target: Target<object>, db: Db, input: Input, options?: object): Promise<unknown> {
  let deadline: ReturnType<typeof armDeadline> | undefined;
  let rejectsFile: RejectsFile | undefined;
  try {
    const settings = settingsOf(options);
    const { file, write, mode } = settings;
    const request = requestFor(mode === 'insert' ? 'copyInsert' : 'copyUpsert', target, write);
    deadline = armDeadline(write.timeout, write.signal, handleOf(db)?.signal);
    const { signal } = deadline;
    const content = await raceSignal(input.open(), signal);
    if (file.rejects) rejectsFile = await RejectsFile.create(pathOf(file.rejects), input);
    const load = { target, db, input, settings, request, signal };
    return await store(load, rejectsFile?.watch(content) ?? content, rejectsFile).catch((error) =>
      throwWithLine(error, load, { ...file, ...write, signal }),
    );
  } finally {
    deadline?.disarm();
    input.close();
    await rejectsFile?.close();
  }
}

/** With `rejects` or `onReject`, records that cannot be read or are refused go there, and the others are stored. */
export function loadFile<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  file: FileSource,
  options: LoadOptions<NoInfer<T>, R, D> & TakingRejects<NoInfer<T>>,
): Promise<Synced<RejectingResult<T, R>, D>>;
/**
 * Loads a CSV or JSON Lines file by COPY, all or none, in constant memory unless `returning` is on. It upserts, or
 * inserts if the rows have no key. A cell that could mean two things, or would be rounded, is an error that has `line`.
 * A stream is read once, and closed however the call ends.
 */
export function loadFile<
  T extends object = Columns,
  const R extends Returning<T> = undefined,
  const D extends DeleteMissing = undefined,
>(
  target: Target<T>,
  db: Db,
  file: FileSource,
  options?: LoadOptions<NoInfer<T>, R, D>,
): Promise<Synced<WriteResult<T, R>, D>>;
export async function loadFile(target: Target<object>, db: Db, file: FileSource, options?: object): Promise<unknown> {
  return loadInput(target, db, new Input(file), options);
}
