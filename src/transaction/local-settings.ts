// The option `settings`. Names and values are parameters of set_config, so neither is ever part of the SQL.
import type { Savepoint, Session, Statement } from '../connection/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { isPlainObject } from '../options.js';

type Entry = readonly [name: string, value: string | null];

function textOf(name: string, value: unknown): string {
  const isValid = ['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value);
  if (!isValid)
    throw invalidArgument(`The setting "${name}" must be a string, a finite number, a bigint or a boolean.`);
  const text = String(value);
  if (/[\0\p{Surrogate}]/u.test(text)) {
    throw new PgStructError('INVALID_TEXT', `The setting "${name}" holds U+0000 or half a surrogate pair.`);
  }
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new PgStructError(
      'UNSAFE_INTEGER',
      `The setting "${name}" is too large for a number. Pass a bigint or a string.`,
    );
  }
  return text;
}

function setStatement(entries: readonly Entry[]): Statement {
  const calls = entries.map((_, at) => `pg_catalog.set_config($${2 * at + 1}, $${2 * at + 2}, true)`);
  return { text: `SELECT ${calls.join(', ')}`, values: entries.flat() };
}

/** The settings of one `transact` or `begin`. */
export class LocalSettings {
  readonly #entries: readonly Entry[];
  /** The names that are the server's own. One with a dot, such as `app.tenant`, cannot change what a name refers to. */
  readonly #builtIn: readonly string[];

  /** Checks the option, and returns `undefined` if it sets nothing. */
  static of(settings: unknown): LocalSettings | undefined {
    if (settings === undefined) return undefined;
    if (!isPlainObject(settings))
      throw invalidArgument("The option settings must be an object, as in { 'app.tenant': 7 }.");
    const entries = Object.entries(settings).map(([name, value]): Entry => [name, textOf(name, value)]);
    return entries.length > 0 ? new LocalSettings(entries) : undefined;
  }

  private constructor(entries: readonly Entry[]) {
    this.#entries = entries;
    this.#builtIn = entries.map(([name]) => name).filter((name) => !name.includes('.'));
  }

  /** Begins a transaction with these settings. With `late`, both may wait for its first statement. */
  async begin(session: Session, modes: string, late: boolean | undefined): Promise<void> {
    const { connection } = session;
    const statement = setStatement(this.#entries);
    // The first statement is encoded before it is sent, so it cannot share a request with a change of the search path.
    const canWait =
      this.#builtIn.length === 0 && modes === '' && session.speaksProtocol && connection.encoding === 'UTF8';
    if (late && canWait) {
      await session.begin(undefined, '', true);
      connection.pendingSettings = statement;
      return;
    }
    connection.lastFailure = undefined;
    await session.beginWith(undefined, [statement], modes);
    this.#noteChange(session);
  }

  /**
   * Creates a savepoint with these settings, and returns the function that releases it. RELEASE would leave them in force
   * for the outer transaction, so that function first puts the earlier values back. A rollback does so by itself.
   */
  async beginNested(session: Session, savepoint: Savepoint, readOnly: boolean | undefined) {
    const names = this.#entries.map(([name]) => name);
    const reads = names.map((_, at) => `pg_catalog.current_setting($${at + 1}, true)`);
    const [before] = await session.beginWith(savepoint, [
      { text: `SELECT ${reads.join(', ')}`, values: names },
      setStatement(this.#entries),
      ...(readOnly ? [{ text: 'SET TRANSACTION READ ONLY' }] : []),
    ]);
    this.#noteChange(session);
    // In reverse order, so that each is restored under the role that set it.
    const restore = setStatement(names.map((name, at): Entry => [name, before?.rows[0]?.[at] ?? null]).reverse());
    return async (session: Session): Promise<void> => {
      await session.releaseAfter(restore, savepoint);
      this.#noteChange(session);
    };
  }

  #noteChange({ connection }: Session): void {
    if (this.#builtIn.length > 0) connection.noteCommand('SET', this.#builtIn.join(' '));
  }
}
