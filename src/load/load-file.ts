import { type Columns, type Returning, requestFor, type Target, type WriteResult } from '../bulk/index.js';
import { armDeadline, type Db, handleOf, perform, raceSignal } from '../connection/index.js';
import { copyInsert, copyUpsert } from '../copy/index.js';
import { encodingOf, HEAD_BYTES } from './bytes/decode.js';
import { Input, peek } from './bytes/input.js';
import { Text } from './bytes/text.js';
import { Destination } from './destination.js';
import { settingsOf } from './options.js';
import { openRecords } from './records/open.js';
import { FileRows } from './rows.js';
import { readTableFacts } from './table-facts.js';
import type { FileSource, LoadOptions } from './types.js';

/** `loadFile` for those who want to see how much of the input has been read. It closes the input. */
export async function loadInput(target: Target<object>, db: Db, input: Input, options?: object): Promise<unknown> {
  let deadline: ReturnType<typeof armDeadline> | undefined;
  let rows: FileRows | undefined;
  try {
    const settings = settingsOf(options);
    const { file, write } = settings;
    const request = requestFor(settings.mode === 'insert' ? 'copyInsert' : 'copyUpsert', target, write);
    deadline = armDeadline(write.timeout, write.signal, handleOf(db)?.signal);
    const { signal } = deadline;
    // One deadline holds for all steps. Without a timeout of its own, the pool's holds for each.
    const limits = { signal, timeout: write.timeout === undefined ? undefined : 0 };

    const [head, chunks] = await raceSignal(peek(await raceSignal(input.open(), signal), HEAD_BYTES), signal);
    const text = new Text(chunks, encodingOf(head, file.encoding));
    const facts = await perform(db, { kind: 'other', name: 'loadFile' }, limits, (session) =>
      readTableFacts(session, request.table),
    );
    const destination = new Destination(facts, request, settings);
    const records = await raceSignal(openRecords(text, input.path, destination, file), signal);
    // Without a header, it shows only at the end whether the records have the key.
    const mode = destination.modeFor(settings, records.headerEnd > 0 ? records.given : destination.fields);
    rows = new FileRows(text, records, () => records.given.length > 0 && destination.modeFor(settings, records.given));
    return await (mode === 'insert' ? copyInsert : copyUpsert)(target as string, db, rows, { ...write, ...limits });
  } catch (error) {
    throw rows ? rows.locate(error) : error;
  } finally {
    deadline?.disarm();
    input.close();
  }
}

/**
 * Loads a CSV or JSON Lines file by COPY, all or none, in constant memory unless `returning` is on. It upserts, or
 * inserts if the rows have no key. A cell that could mean two things, or would be rounded, is an error that has `line`.
 * A stream is read once, and closed however the call ends.
 */
export async function loadFile<T extends object = Columns, const R extends Returning<T> = undefined>(
  target: Target<T>,
  db: Db,
  file: FileSource,
  options?: LoadOptions<NoInfer<T>, R>,
): Promise<WriteResult<T, R>> {
  return (await loadInput(target, db, new Input(file), options)) as WriteResult<T, R>;
}
