import type { Transaction } from '../transaction/index.js';

/** `7`, `'007'`, `'20240310093000'` or `'v0.0.10'`. A dotted version must be a string. */
export type MigrationVersion = number | bigint | string;

/** The migration's connection: a `db` for every pgstruct call, with pg's `query`. */
export type MigrationDb = Pick<Transaction, 'query'>;

/** A migration in code. SQL is read as a file's content would be, markers and directives included. */
export interface Migration {
  readonly version: MigrationVersion;
  readonly name?: string | undefined;
  readonly up: string | ((db: MigrationDb) => unknown);
  /** SQL is stored when the migration is applied. A function cannot be: only a release that has it can roll back. */
  readonly down?: string | ((db: MigrationDb) => unknown) | undefined;
  /** `false` runs both directions outside a transaction. */
  readonly transaction?: boolean | undefined;
  /** Runs after `migrate` has resolved, and so after later migrations, which must not depend on it. */
  readonly background?: boolean | undefined;
  /** Makes `up` the whole schema as of `version`, which only a fresh database runs. */
  readonly snapshot?: boolean | undefined;
  /** Runs before `up` and lists what stands in its way. Any problem stops the run. */
  readonly check?: ((db: MigrationDb) => readonly string[] | Promise<readonly string[]>) | undefined;
  /**
   * Mends what `check` found, if the run has `repair: true`. The history keeps the list of strings that it returns,
   * or else the problems.
   */
  readonly repair?: ((db: MigrationDb, problems: readonly string[]) => unknown) | undefined;
}

/** One line of history and its migrations. `dir` and `migrations` may be used together. */
export interface MigrationSource {
  readonly dir?: string | URL | undefined;
  readonly migrations?: readonly Migration[] | undefined;
  /** Default: `'default'`. */
  readonly namespace?: string | undefined;
}

/** A line of history, and where it is to end. */
export interface MigrationTarget extends MigrationSource {
  /** The version to end at, above or below the present one. 0 undoes everything. Default: the newest. */
  readonly to?: MigrationVersion | undefined;
}

/** Options of every call. */
export interface HistoryOptions {
  /** The history table, as `name` or `schema.name`. Default: `pgstruct_migrations`, found by the search path. */
  readonly table?: string | undefined;
  /** The values of placeholders in Flyway's files, by name. Each is put into the SQL as it stands. */
  readonly placeholders?: Readonly<Record<string, string>> | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** Options of every call that changes something. */
export interface RunOptions extends HistoryOptions {
  readonly onEvent?: ((event: MigrationEvent) => void) | undefined;
  /** How long to wait for another runner, in milliseconds. Default: five minutes. 0 means no limit. */
  readonly lockTimeout?: number | undefined;
  /** Gives what would be done, and changes nothing. */
  readonly dryRun?: boolean | undefined;
}

/** Options of `migrate`. It needs `dir`, `migrations` or `namespaces`. */
export interface MigrateOptions extends MigrationTarget, RunOptions {
  /** Several lines of history, run in this order under one lock. */
  readonly namespaces?: readonly MigrationTarget[] | undefined;
  /** Applies a pending migration that is older than an applied one, which is otherwise an error. */
  readonly outOfOrder?: boolean | undefined;
  /** Lets a migration's `repair` run when its `check` finds problems. */
  readonly repair?: boolean | undefined;
  /** Begins a history although another tool's table seems to record the same migrations, which is otherwise an error. */
  readonly ignoreOtherHistory?: boolean | undefined;
}

/** Options of `rollback`. Without migrations, it goes by the stored SQL. */
export interface RollbackOptions extends MigrationSource, RunOptions {
  /** Undoes every version above this one. 0 undoes everything. */
  readonly to?: MigrationVersion | undefined;
  /** How many to undo, the last applied first. Default: 1. */
  readonly steps?: number | undefined;
}

/** Options of `baseline`. */
export interface BaselineOptions extends MigrationSource, RunOptions {
  /** The newest version that the database already has. */
  readonly to: MigrationVersion;
  /** Records all up to `to`, even those that another tool's table does not have. */
  readonly ignoreOtherHistory?: boolean | undefined;
}

/** Options of `resolveMigration`. Give the migrations to accept an edit or record a pending one. */
export interface ResolveOptions extends MigrationSource, RunOptions {
  /** A version, or `R__name` for a repeatable migration. */
  readonly version: MigrationVersion;
  /** What is true of the database: it has the whole migration, or none of it. */
  readonly as: 'applied' | 'pending';
}

/** Options of `migrationStatus`. */
export interface StatusOptions extends MigrationSource, HistoryOptions {
  readonly namespaces?: readonly MigrationSource[] | undefined;
}

/** One thing that a run does. */
export interface MigrationStep {
  /** `mark` and `unmark` change the history alone. */
  readonly action: 'up' | 'down' | 'snapshot' | 'mark' | 'unmark';
  readonly namespace: string;
  /** Without `v` and leading zeros. For a repeatable migration it is `R__name`. */
  readonly version: string;
  readonly name: string;
  /** The file that is run, if one is. */
  readonly file: string | undefined;
}

/** What `onEvent` hears. A listener that throws ends the run. */
export type MigrationEvent =
  /** Another runner has the lock. Sent once for each wait. */
  | { readonly type: 'waiting' }
  | { readonly type: 'start'; readonly step: MigrationStep }
  | { readonly type: 'done'; readonly step: MigrationStep; readonly durationMs: number }
  | { readonly type: 'failed'; readonly step: MigrationStep; readonly error: unknown };

/** With `dryRun`, the steps are those that would be taken. */
export interface MigrationResult {
  /** What this call did, in order. */
  readonly steps: readonly MigrationStep[];
}

/** What `migrate` gives once the application may start. */
export interface MigrateResult extends MigrationResult {
  /** Settles once the background migrations are applied, whichever runner did it. */
  readonly background: Promise<MigrationResult>;
}

/** A migration in a status. */
export interface MigrationEntry {
  readonly version: string;
  readonly name: string;
}

/** A migration that has a row in the history. */
export interface AppliedMigration extends MigrationEntry {
  /** When it began. */
  readonly appliedAt: Date;
  /** Absent if it was marked without being run, or has not finished. */
  readonly durationMs: number | undefined;
  readonly repaired: readonly string[];
}

/** Each list is in version order. */
export interface NamespaceStatus {
  readonly namespace: string;
  /** The database's side: `ahead` if anything is missing, else `behind` if anything is pending, running or dirty. */
  readonly state: 'behind' | 'equal' | 'ahead';
  /** The highest version that is wholly applied. */
  readonly version: string | undefined;
  readonly applied: readonly AppliedMigration[];
  readonly pending: readonly MigrationEntry[];
  /** Those of `applied` that are not among the migrations given. */
  readonly missing: readonly AppliedMigration[];
  /** Those of `applied` that were edited since. */
  readonly changed: readonly AppliedMigration[];
  /** Begun outside a transaction and never finished. */
  readonly dirty: readonly AppliedMigration[];
  /** Begun outside a transaction by a runner that is still at work. */
  readonly running: readonly AppliedMigration[];
}
