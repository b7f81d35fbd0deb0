import { compositesIn } from '../catalog/index.js';
import type { Connection } from '../connection/index.js';
import { Lru } from '../lru.js';
import type { PgType } from '../values/index.js';
import { type Request, uniqueName } from '../wire/index.js';
import type { ParameterCheck } from './parameter-check.js';
import type { TypedColumn } from './query.js';
import { isAnonymous } from './row-tree.js';

const MAX_STATEMENTS = 500;
const MAX_PREPARED = 100;

/** A statement's parameter and column types, as the server described them. */
export class StatementTypes {
  readonly parameters: readonly PgType[];
  readonly columns: readonly TypedColumn[];
  /** The composite types in the columns. A row description does not show their attributes. */
  readonly composites: ReturnType<typeof compositesIn>;
  /** The columns that are anonymous row values, or arrays of them. */
  readonly anonymous: readonly number[];
  /** A SQL condition that is true as long as the OIDs of the user-defined types still mean the same types. */
  readonly unchangedSql: string | undefined;
  /** The descriptions that last came with the rows and agreed with these types, unparsed. */
  agreed: readonly string[] | undefined;
  /** The prepared statement whose description matched these types. The server fails it if its result type changes. */
  describedAs: string | undefined;
  /** Made on first use. `null` for a statement that cannot be checked so, and has to be described instead. */
  parameterCheck: ParameterCheck | null | undefined;
  /** The check has failed, so either the types have changed or it does not work for this statement. */
  expired = false;
  checkedAt = process.uptime();
  /** Whether the statement assigns to no column. */
  onlyReads: boolean | undefined;
  /** Whether the statement has a constant such as 'now', and so is never prepared. */
  hasClockLiteral: boolean | undefined;

  constructor(parameters: readonly PgType[], columns: readonly TypedColumn[], unchangedSql?: string) {
    this.parameters = parameters;
    this.columns = columns;
    this.composites = compositesIn(columns.map(({ type }) => type));
    this.anonymous = columns.flatMap(({ type }, at) => (isAnonymous(type.oid) ? at : []));
    this.unchangedSql = unchangedSql;
  }

  confirm(): void {
    this.checkedAt = process.uptime();
    if (this.expired) this.parameterCheck = null;
    this.expired = false;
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

  /** Caches the types and returns them. If they are unchanged it returns the old object, to keep what depends on it. */
  remember(text: string, types: StatementTypes): StatementTypes {
    const old = this.#types.get(text);
    const essence = ({ parameters, columns }: StatementTypes): string => JSON.stringify([parameters, columns]);
    if (old && essence(old) === essence(types)) {
      old.confirm();
      return old;
    }
    return this.adopt(text, types);
  }

  /** Replaces the cached types with these. */
  adopt(text: string, types: StatementTypes): StatementTypes {
    if (this.#types.get(text) !== types) {
      this.forget(text);
      this.#types.set(text, types);
    }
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
    this.#retire(this.#names.take(text));
    this.#retire(this.#names.set(text, name));
    return name;
  }

  /** Adds to `request` a Close for each prepared statement that has left the cache. */
  closeRetired(request: Request): void {
    while (this.#toClose.length > 0) request.close('S', this.#toClose.pop() as string);
  }

  #retire(name: string | undefined): void {
    if (name) this.#toClose.push(name);
  }
}
