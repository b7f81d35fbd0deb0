import { compositesIn } from '../catalog/index.js';
import type { Connection } from '../connection/index.js';
import { Lru } from '../lru.js';
import type { PgType } from '../values/index.js';
import { type Request, uniqueName } from '../wire/index.js';
import type { TypedColumn } from './query.js';
import { isAnonymous } from './row-tree.js';

const MAX_STATEMENTS = 500;
const MAX_PREPARED = 100;

/** A statement that runs more often than this is spared the recheck on most runs. */
const RECHECKS_PER_PERIOD = 10;
const PERIOD_SECONDS = 0.25;
/** For how long a change of a parameter's type may go unnoticed. */
const TRUST_SECONDS = 1;

/** What the server said of a statement. */
export class StatementTypes {
  readonly parameters: readonly PgType[];
  readonly columns: readonly TypedColumn[];
  /** Those in the columns. A description does not show their attributes. */
  readonly composites: ReturnType<typeof compositesIn>;
  /** The columns that are anonymous row values, or arrays of them. */
  readonly anonymous: readonly number[];
  /** SQL that holds while the user's types among them mean the same. */
  readonly unchangedSql: string | undefined;
  /** The descriptions that last came with the rows and agreed with these types, unparsed. */
  agreed: readonly string[] | undefined;
  #periodStart = 0;
  #runs = 0;

  constructor(parameters: readonly PgType[], columns: readonly TypedColumn[], unchangedSql?: string) {
    this.parameters = parameters;
    this.columns = columns;
    this.composites = compositesIn(columns.map(({ type }) => type));
    this.anonymous = columns.flatMap(({ type }, at) => (isAnonymous(type.oid) ? at : []));
    this.unchangedSql = unchangedSql;
  }

  /** Whether a run may have missed a change that is now too old. Else the next run is the first to meet any. */
  get expired(): boolean {
    const skipped = this.#runs > RECHECKS_PER_PERIOD && this.parameters.length > 0;
    return skipped && process.uptime() - this.#periodStart > TRUST_SECONDS;
  }

  /** Counts a run, and tells whether it should ask again what the parameters' types would be. */
  takeRecheck(): boolean {
    const now = process.uptime();
    if (now - this.#periodStart > PERIOD_SECONDS) [this.#periodStart, this.#runs] = [now, 0];
    return ++this.#runs <= RECHECKS_PER_PERIOD;
  }
}

const caches = new WeakMap<Connection, StatementCache>();

/** What one connection remembers of its statements, by their text. */
export class StatementCache {
  readonly #types = new Lru<string, StatementTypes>(MAX_STATEMENTS);
  readonly #names = new Lru<string, string>(MAX_PREPARED);
  readonly #toClose: string[] = [];
  #schemaVersion: number | undefined;

  static of(connection: Connection): StatementCache {
    const cache = caches.get(connection) ?? new StatementCache();
    if (cache.#schemaVersion === connection.schemaVersion) return cache;
    cache.#schemaVersion = connection.schemaVersion;
    cache.#types.takeAll();
    cache.#toClose.push(...cache.#names.takeAll());
    caches.set(connection, cache);
    return cache;
  }

  recall(text: string): StatementTypes | undefined {
    const types = this.#types.get(text);
    return types?.expired ? undefined : types;
  }

  /** Gives the types to go by: the old object if it says the same, so that what was built on it is kept. */
  remember(text: string, types: StatementTypes): StatementTypes {
    const old = this.#types.get(text);
    const essence = ({ parameters, columns }: StatementTypes): string => JSON.stringify([parameters, columns]);
    if (old && essence(old) === essence(types)) {
      // The description was a recheck too.
      old.takeRecheck();
      return old;
    }
    this.forget(text);
    this.#types.set(text, types);
    return types;
  }

  forget(text: string): void {
    this.#types.take(text);
    this.#retire(this.#names.take(text));
  }

  /** The name that the statement is prepared under. */
  nameOf(text: string): string | undefined {
    return this.#names.get(text);
  }

  newName(text: string): string {
    const name = uniqueName();
    this.#retire(this.#names.set(text, name));
    return name;
  }

  /** Has `request` close the prepared statements that were let go. */
  closeRetired(request: Request): void {
    while (this.#toClose.length > 0) request.close('S', this.#toClose.pop() as string);
  }

  #retire(name: string | undefined): void {
    if (name) this.#toClose.push(name);
  }
}
