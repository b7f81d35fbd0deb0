// The entry `pgstruct/migrate`.
export { MigrationError } from './errors.js';
export { baseline, resolveMigration, rollback } from './maintenance.js';
export { migrate } from './migrate.js';
export { migrationStatus } from './status.js';
export type {
  AppliedMigration,
  BaselineOptions,
  MigrateOptions,
  MigrateResult,
  Migration,
  MigrationDb,
  MigrationEntry,
  MigrationEvent,
  MigrationResult,
  MigrationStep,
  NamespaceStatus,
  ResolveOptions,
  RollbackOptions,
  StatusOptions,
} from './types.js';
