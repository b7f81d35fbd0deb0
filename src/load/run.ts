// The steps of a load, from its arguments to its commit.
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Extras, isAboutARow, type Progress, type Reject, requestFor, type Target } from '../bulk/index.js';
import { findTable } from '../catalog/index.js';
import { armDeadline, type Db, handleOf, perform, raceSignal, type Session } from '../connection/index.js';
import { invalidArgument, WriteError } from '../errors.js';
import { exec } from '../scan/index.js';
import { transact } from '../transaction/index.js';
import { adviceFor } from './advice.js';
import { Input, pathOf } from './bytes/input.js';
import { Sample } from './bytes/sample.js';
import { Spool } from './bytes/spool.js';
import { Text } from './bytes/text.js';
import { designTable, keyInColumns } from './create/design.js';
import { Destination } from './destination.js';
import { needing } from './needs.js';
import { type Settings, settingsOf } from './options.js';
import type { Warn } from './records/record-file.js';
import { RejectsFile } from './rejects-file.js';
import { type Load, store } from './store.js';
import { readTableFacts, type TableFacts } from './table-facts.js';
import type { FileOptions, LoadOptions } from './types.js';

/** Who hears of what a load does beside its result. */
export interface Listener {
  readonly warn: Warn;
  /** Gets the `CREATE TABLE` statement before it is run. */
  readonly creating?: (sql: string) => void;
  /** Gets what the counts do not show, before the commit. It is not called for a file with no rows. */
  readonly onDetails?: Extras['onDetails'];
}

const ask = <R>({ db, limits }: Load, work: (session: Session) => Promise<R>): Promise<R> =>
  perform(db, { kind: 'other', name: 'loadFile' }, limits, work);

/** A load from its open input to its commit. It keeps what is needed to advise on a failure. */
class Run {
  #load: Load;
  #facts: TableFacts | undefined;
  #spool: Spool | undefined;
  readonly #sample = new Sample();
  readonly #listener: Listener;

  constructor(load: Load, listener: Listener) {
    this.#load = load;
    this.#listener = listener;
  }

  async load(opened: AsyncIterable<Buffer>): Promise<object> {
    const load = this.#load;
    const { db, input, settings, request, limits } = load;
    let content = input.isRepeatable ? opened : this.#sample.keep(opened);
    let createSql: string | undefined;
    if (settings.file.create && !(await ask(load, (session) => findTable(session, request.table)))) {
      if (!input.isRepeatable) this.#spool = await Spool.beside(join(tmpdir(), 'pgstruct'));
      createSql = await raceSignal(this.#design(this.#spool?.keep(content) ?? content), limits.signal);
      content = this.#spool?.content() ?? input.again();
    }
    const text = await raceSignal(
      Text.of(load.rejectsFile?.watch(content) ?? content, settings.file.encoding),
      limits.signal,
    );
    const storeIn = async (db: Db): Promise<object> => {
      const load = { ...this.#load, db };
      if (createSql) await exec(db, createSql, [], limits);
      this.#facts = await ask(load, (session) => readTableFacts(session, request.table));
      const { file, write } = load.settings;
      const key = file.create && write.key ? keyInColumns(write.key, this.#facts.table, file) : undefined;
      return store(
        key ? { ...load, settings: { ...load.settings, write: { ...write, key } } } : load,
        text,
        this.#facts,
      );
    };
    if (!createSql && settings.file.mode !== 'replace') return storeIn(db);
    // A stream cannot be read again for a retry.
    return transact(db, storeIn, { signal: limits.signal, retries: 0 });
  }

  /** Records on an error about the file which options would get past it. Never throws. */
  async advise(error: unknown): Promise<void> {
    const { input, request, settings, limits } = this.#load;
    const facts = this.#facts;
    const isAboutFile = error instanceof WriteError && (facts || settings.file.create);
    if (!isAboutFile || typeof (error as { line?: unknown }).line !== 'number') return;
    const destinationFor = facts && ((file: FileOptions) => new Destination(facts, request, { ...settings, file }));
    try {
      const sample = input.isRepeatable ? await Sample.of(input.again()) : this.#sample;
      const again = input.isRepeatable ? () => input.again() : undefined;
      const attempt = { sample, again, signal: limits.signal, origin: input, options: settings.file, destinationFor };
      needing(error, ...(await adviceFor(error, attempt)));
    } catch {
      // The error itself matters more than the advice.
    }
  }

  async close(): Promise<void> {
    await this.#spool?.close();
  }

  async #design(content: AsyncIterable<Buffer>): Promise<string> {
    const { input, settings, request, warn } = this.#load;
    const text = await Text.of(content, settings.file.encoding);
    const { sql, key, found } = await designTable(request.table, text, input, settings, warn);
    const write = { ...settings.write, ...(settings.write.key && { key }) };
    this.#load = { ...this.#load, settings: { ...settings, file: { ...settings.file, ...found }, write } };
    this.#listener.creating?.(sql);
    return sql;
  }
}

/**
 * Foreign keys, AFTER triggers and deferred constraints have their say once all rows are in, and then name no row. A load
 * that takes rejects finds it, so the file is loaded again as one that gives up at its first, and stores nothing.
 */
export async function throwWithLine(
  error: unknown,
  { target, db, input }: Pick<Load, 'target' | 'db' | 'input'>,
  options: LoadOptions,
): Promise<never> {
  const hasLine = (each: unknown) => typeof (each as { line?: unknown } | undefined)?.line === 'number';
  if (!isAboutARow(error) || hasLine(error) || options.onReject || options.rejects || !input.isRepeatable) throw error;
  const onReject = (reject: Reject) => Promise.reject(reject.error);
  const beforeEnd = ({ phase }: Progress): void => {
    if (phase === 'done') throw error;
  };
  const trial = { ...options, onReject, onProgress: beforeEnd };
  const again = await loadInput(target, db, new Input(input.path as string), trial, { warn() {} }).catch(
    (found) => found,
  );
  throw hasLine(again) || options.signal?.aborted ? again : error;
}

function requestOf(target: Target<object>, { file, write, mode, deleting }: Settings) {
  if (file.create && typeof target === 'function') {
    throw invalidArgument("The option create takes a table's name, since a class does not say its columns' types.");
  }
  // A replacement takes the `where` and the `max` of a sync, which checks them.
  if (file.mode === 'replace') requestFor('copyUpsert', target, { table: write.table, deleteMissing: deleting });
  return requestFor(mode === 'insert' ? 'copyInsert' : 'copyUpsert', target, write);
}

/** `loadFile` for those who want to see how much of the input has been read. It closes the input. */
export async function loadInput(
  target: Target<object>,
  db: Db,
  input: Input,
  options: object | undefined,
  listener: Listener,
): Promise<unknown> {
  let deadline: ReturnType<typeof armDeadline> | undefined;
  let rejectsFile: RejectsFile | undefined;
  let run: Run | undefined;
  try {
    const settings = settingsOf(options);
    const { file, write } = settings;
    const request = requestOf(target, settings);
    deadline = armDeadline(write.timeout, write.signal, handleOf(db)?.signal);
    const { signal } = deadline;
    const content = await raceSignal(input.open(), signal);
    if (file.rejects) rejectsFile = await RejectsFile.create(pathOf(file.rejects), input);
    // Without a timeout of the call's own, the pool's holds for each step.
    const limits = { signal, timeout: write.timeout === undefined ? undefined : 0 };
    const load = {
      target,
      db,
      input,
      settings,
      request,
      limits,
      warn: listener.warn,
      onDetails: listener.onDetails,
      rejectsFile,
    };
    run = new Run(load, listener);
    const result = await run.load(content).catch(async (error) => {
      if (error?.code === 'COMMIT_UNKNOWN') await rejectsFile?.publishInDoubt(error);
      await run?.advise(error);
      return throwWithLine(error, load, { ...options, signal });
    });
    await rejectsFile?.publish();
    return result;
  } finally {
    deadline?.disarm();
    input.close();
    await run?.close();
    await rejectsFile?.close();
  }
}
