import {
  type AppliedMigration,
  type BaselineOptions,
  baseline,
  type MigrateOptions,
  type MigrateResult,
  type Migration,
  type MigrationDb,
  type MigrationEntry,
  MigrationError,
  type MigrationEvent,
  type MigrationResult,
  type MigrationStep,
  migrate,
  migrationStatus,
  type NamespaceStatus,
  type ResolveOptions,
  type RollbackOptions,
  resolveMigration,
  rollback,
  type StatusOptions,
} from 'pgstruct/migrate';
import type { Db } from 'released/pgstruct';
import type * as Released from 'released/pgstruct/migrate';
import { accepts, gives, read, some } from '../compare.js';

accepts<BaselineOptions, Released.BaselineOptions>();
accepts<MigrateOptions, Released.MigrateOptions>();
accepts<Migration, Released.Migration>();
accepts<ResolveOptions, Released.ResolveOptions>();
accepts<RollbackOptions, Released.RollbackOptions>();
accepts<StatusOptions, Released.StatusOptions>();

gives<AppliedMigration, Released.AppliedMigration>();
gives<MigrateResult, Released.MigrateResult>();
gives<MigrationDb, Released.MigrationDb>();
gives<MigrationEntry, Released.MigrationEntry>();
gives<MigrationError, Released.MigrationError>();
gives<MigrationEvent, Released.MigrationEvent>();
gives<MigrationResult, Released.MigrationResult>();
gives<MigrationStep, Released.MigrationStep>();
gives<NamespaceStatus, Released.NamespaceStatus>();

const db = some<Db>();
const { dir, migrations, namespace, table, signal, onEvent, lockTimeout, dryRun, to, namespaces, outOfOrder, repair } =
  some<Released.MigrateOptions>();
const { version, as } = some<Released.ResolveOptions>();

read<Released.MigrateResult>(
  await migrate(db, {
    dir,
    migrations,
    namespace,
    table,
    signal,
    onEvent,
    lockTimeout,
    dryRun,
    to,
    namespaces,
    outOfOrder,
    repair,
  }),
);
read<Released.MigrationResult[]>([
  await baseline(db, { dir, migrations, namespace, table, signal, onEvent, lockTimeout, dryRun, to: version }),
  await resolveMigration(db, { dir, migrations, namespace, table, signal, onEvent, lockTimeout, dryRun, version, as }),
  await rollback(db),
  await rollback(db, { dir, migrations, namespace, table, signal, onEvent, lockTimeout, dryRun, to, steps: 1 }),
]);
read<Released.NamespaceStatus[]>(await migrationStatus(db));
read<Released.NamespaceStatus[]>(await migrationStatus(db, { dir, migrations, namespace, table, signal, namespaces }));

const { cause, location, problems } = some<Released.MigrationError>();
read<Released.MigrationError>(
  new MigrationError(some<string>(), '', { cause, namespace, version: '1', location, problems }),
);
