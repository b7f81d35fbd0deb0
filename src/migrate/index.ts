export { nameMigration } from './comparison.js';
export { queryJson } from './connection.js';
export { listMigrationFiles, type MigrationFile, readMigrationFile } from './directory.js';
export { MigrationError } from './errors.js';
export { parseFileName } from './file-names.js';
export { fingerprintMigrations } from './fingerprint.js';
export { isHistoryTableSql } from './history.js';
export { baseline, redo, resolveMigration, rollback } from './maintenance.js';
export { migrate, migrateWithin } from './migrate.js';
export { checkOptions, LIST, type Rules, TEXT } from './options.js';
export { readSections } from './sections.js';
export { DEFAULT_NAMESPACE } from './source.js';
export { migrationStatus } from './status.js';
export { decodeTextFile } from './text-file.js';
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
  RunOptions,
  StatusOptions,
} from './types.js';
export { compareVersions, inVersionOrder, requireVersion } from './version.js';
