// One pass over a file, into a table that exists.
import type { Extras, Reject, Target, WriteRequest } from '../bulk/index.js';
import { type CallOptions, type Db, raceSignal } from '../connection/index.js';
import { copy } from '../copy/index.js';
import type { Input } from './bytes/input.js';
import type { Text } from './bytes/text.js';
import { cellEncoders } from './cells/reader.js';
import { checkNotGiven, constantsOf } from './constants.js';
import { Destination } from './destination.js';
import type { Settings } from './options.js';
import { CsvFile } from './records/csv-file.js';
import { openFile, recordsOf } from './records/open.js';
import type { Warn } from './records/record-file.js';
import { Reading, setField } from './records/records.js';
import type { RejectsFile } from './rejects-file.js';
import { checkReplaced, deleteStored } from './replace.js';
import { FileRows } from './rows.js';
import type { TableFacts } from './table-facts.js';
import { checkUpdated, NullKeys, warnOfRewrites } from './write-checks.js';

/** One call, once its arguments are checked. */
export interface Load {
  readonly target: Target<object>;
  readonly db: Db;
  readonly input: Input;
  readonly settings: Settings;
  readonly request: WriteRequest;
  /** For each step. The signal holds for all of them together. */
  readonly limits: CallOptions;
  readonly warn: Warn;
  readonly onDetails: Extras['onDetails'];
  readonly rejectsFile: RejectsFile | undefined;
}

/** Writes the file's records, and its rejects under their draft name. To replace rows, `db` must be in a transaction. */
export async function store(load: Load, text: Text, facts: TableFacts): Promise<object> {
  const { target, db, input, settings, request, limits, warn, onDetails, rejectsFile } = load;
  const { write, deleting } = settings;
  const destination = new Destination(facts, request, settings);
  const reading = new Reading(destination, settings.file, warn);
  const constants = constantsOf(reading, settings);
  const file = await raceSignal(openFile(text, input, destination, settings.file, warn), limits.signal);
  if (file instanceof CsvFile) file.distrustsEnd = deleting !== undefined;
  const records = recordsOf(file, input, reading);
  const given = () => [...records.given, ...constants.map(([field]) => field)];

  // Without a header, it shows only at the end which fields the records have.
  const mode = destination.modeFor(settings, records.hasHeader ? given() : destination.fields);
  const checkGiven = (): void => {
    checkNotGiven(constants, records.given);
    if (mode === 'upsert') checkUpdated(destination, settings, given());
  };
  if (records.hasHeader) checkGiven();
  warnOfRewrites(settings, warn);
  const isMatched = mode === 'upsert' || (write.onConflict && (write.key || write.index));
  const nullable = isMatched ? destination.nullableKey : [];
  const nullKeys = new NullKeys(nullable, deleting !== undefined);
  let readWell = 0;
  const rows = new FileRows(text, file, records, {
    rejecting: write.onReject !== undefined,
    complete(row, rowIndex) {
      if (constants.length > 0) for (const [field, value] of constants) setField(row, field, value);
      if (records.fault) return;
      readWell++;
      if (nullable.length > 0) nullKeys.check(row, file.current.line, rowIndex);
    },
    atEnd() {
      if (mode === 'upsert' && records.given.length > 0) destination.checkKeyGiven(settings, given());
      if (!records.hasHeader && readWell > 0) {
        destination.checkRenamed(records.given);
        checkGiven();
      }
      nullKeys.report(warn);
    },
  });
  const onReject = (reject: Reject): unknown => {
    rejectsFile?.add(reject.rowIndex);
    rows.locate(reject.error);
    if (deleting) rows.refuseCutOff(reject);
    return write.onReject?.({ ...reject, line: rows.lines.linesOf(reject.rowIndex)[0] });
  };
  const beforeCommit = async () => rejectsFile?.write(rows, limits.signal);

  const replacing = settings.file.mode === 'replace' ? deleting : undefined;
  const deleted = replacing && (await deleteStored(db, facts.table, replacing, limits));
  const options = { ...write, ...limits, onReject: write.onReject && onReject };
  const extras: Extras = {
    encoderFor: cellEncoders(destination.conventions),
    beforeCommit,
    onDetails,
  };
  const result = await copy(mode === 'insert' ? 'copyInsert' : 'copyUpsert', target, db, rows, options, extras).catch(
    (error) => Promise.reject(rows.locate(error)),
  );
  const { inserted, rejected } = result as { inserted: number; rejected?: number };
  if (replacing) checkReplaced(inserted, replacing);
  if (replacing && deleted && rejected) {
    const lost =
      'The stored rows are replaced with the records that were not rejected, so a rejected one has no row now.';
    warn('PGSTRUCT_LOAD_REPLACED_REJECTS', `${lost}\nMend the rejects, and load them without replacing.`);
  }
  // A file with no rows has had no commit.
  await beforeCommit();
  const ignored = settings.file.ignoreUnknown && { ignored: [...destination.ignored] };
  return { ...result, ...(replacing && { deleted }), ...ignored };
}
