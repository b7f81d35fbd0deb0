import type { Session } from '../connection/index.js';

/** The settings under which the server prints every value exactly, in a form that any other session reads the same. */
const EXPORT_SETTINGS: Readonly<Record<string, string>> = {
  // This leaves the order of day and month in the query's own dates as it is.
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  extra_float_digits: '3',
  bytea_output: 'hex',
  // This one is for the parameters.
  array_nulls: 'on',
};

const NAMES = Object.keys(EXPORT_SETTINGS);
const SHOW_ALL = `SELECT ${NAMES.map((name) => `pg_catalog.current_setting('${name}')`).join(', ')}`;
const SET_ALL = `SELECT ${NAMES.map((name, index) => `pg_catalog.set_config('${name}', $${index + 1}, true)`).join(', ')}`;

/**
 * Runs `work` all or nothing, in a transaction or under a savepoint of the caller's, with the export's settings.
 * However it ends, the session then has the settings that it had before.
 */
export function withExportSettings<T>(session: Session, work: () => Promise<T>): Promise<T> {
  return session.atomically(async () => {
    const [before] = await session.batch([
      { text: SHOW_ALL },
      { text: SET_ALL, values: Object.values(EXPORT_SETTINGS) },
    ]);
    const result = await work();
    // A rollback undoes the settings, but releasing a savepoint would keep them until the caller's transaction ends.
    await session.query(SET_ALL, before?.rows[0]);
    return result;
  });
}
