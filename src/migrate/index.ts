export { nameMigration } from './comparison.js';
export { queryJson } from './connection.js';
export { MigrationError } from './errors.js';
export { listMigrationFiles } from './files/directory.js';
export { type MigrationFile, parseFileName, parseStem } from './files/file-names.js';
export { readMigrationFile } from './files/read.js';
export { fingerprintMigrations } from './fingerprint.js';
export { isHistoryTableSql } from './history.js';
export { baseline, redo, requireResolvable, resolveMigration, rollback } from './maintenance.js';
export { migrate, migrateWithin } from './migrate.js';
export { checkOptions, LIST, type Rules, TEXT } from './options.js';
export { readSections } from './script/sections.js';
export { DEFAULT_NAMESPACE } from './source.js';
export { migrationStatus } from './status.js';
export { decodeTextFile } from './text-file.js';
export type { FolderLayout } from './tools/tool.js';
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
export { compareVersions, inVersionOrder, requireTarget } from './version.js';
export { ON_WARNING, type WarningOption } from './warnings.js';
