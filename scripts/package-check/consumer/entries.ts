// Brings every entry's declarations before the compiler.
import * as core from 'pgstruct';
import * as exporting from 'pgstruct/export';
import * as load from 'pgstruct/load';
import * as migrate from 'pgstruct/migrate';
import * as postgis from 'pgstruct/postgis';
import * as testing from 'pgstruct/testing';

export { exporting, load, migrate, postgis, testing };

// A library that emits declarations must be able to name whatever it infers from ours.
declare const db: core.Db;
class Item {
  id!: number;
}
export const inferred = async () => {
  const returned = await core.bulkUpsert(Item, db, [], { returning: ['id'] });
  const [status] = await migrate.migrationStatus(db);
  return {
    counts: await core.copyUpsert('items', db, []),
    loaded: await load.loadFile(Item, db, 'items.csv', { columns: { Nr: 'id' }, returning: true }),
    exported: await exporting.exportFile(db, core.sql`SELECT ${1}`, 'items.csv', { spreadsheet: true }),
    returned,
    outcomes: returned.outcomes,
    deleted: await core.bulkDelete(Item, db, [], { returning: true }),
    built: core.buildInsert(Item, []),
    transaction: await core.begin(db),
    lock: await core.lock(db, 1),
    pool: core.createPool(),
    problems: await core.checkSchema(db, [Item]),
    decorator: core.Column(),
    scanner: postgis.geoJson(),
    migrated: await migrate.migrate(db, {}),
    applied: status?.applied,
    pending: status?.pending,
    mock: testing.createMock(),
    fixture: testing.databaseFixture({ url: '' }),
    database: await testing.createTestDatabase({ url: '' }),
  };
};
