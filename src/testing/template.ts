// A template is built once for each set of migrations, by whoever gets its lock first.
import { createHash } from 'node:crypto';
import { sqlState } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import { fingerprintMigrations, type MigrateOptions, migrate } from '../migrate/index.js';
import { createPool } from '../pool/index.js';
import { exec, selectRecords, selectValue } from '../scan/index.js';
import { quoteIdentifier } from '../sql/index.js';
import { withLock } from '../transaction/index.js';
import { Admin, OWN_MARK } from './admin.js';
import { templateName, urlOf } from './names.js';

/** Where templates and clones are made. */
export interface Site {
  readonly admin: Admin;
  readonly url: string;
  readonly prefix: string;
}

async function nameFor({ admin, prefix }: Site, migrations: MigrateOptions): Promise<string> {
  // The role and the search path shape what migrations make. Advisory locks hold within one database only.
  const context = await selectValue<string>(
    admin.client,
    `SELECT ARRAY[current_user, pg_catalog.current_database(), pg_catalog.current_setting('search_path')]::text`,
  );
  const hash = createHash('sha256').update(await fingerprintMigrations(migrations));
  return templateName(prefix, hash.update(context).digest('hex'));
}

async function runMigrations(url: string, migrations: MigrateOptions): Promise<void> {
  const pool = createPool(url);
  try {
    const { background } = await migrate(pool, migrations);
    await background;
  } finally {
    await pool.end();
  }
}

/** Marks a template as finished. Nobody can connect to it afterwards, so nobody can change it or hold up a clone. */
async function seal({ client }: Admin, name: string): Promise<void> {
  await exec(client, `ALTER DATABASE ${quoteIdentifier(name)} ALLOW_CONNECTIONS false CONNECTION LIMIT ${OWN_MARK}`);
  await exec(
    client,
    `SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity
     WHERE datname = $1 AND usename = current_user`,
    [name],
  );
}

async function build({ admin, url }: Site, name: string, migrations: MigrateOptions): Promise<void> {
  const found = await admin.find(name);
  if (found?.sealed) return;
  if (found && !found.ours) {
    throw new PgStructError(
      'NOT_A_TEST_DATABASE',
      `The database "${name}" has the name of a template, but pgstruct did not make it.\nRename it, or use another prefix.`,
    );
  }
  // With the lock held, an unfinished template is one whose builder has died.
  if (found) await admin.drop(name);
  await admin.create(name, 'template0');
  try {
    await runMigrations(urlOf(url, name), migrations);
    await seal(admin, name);
  } catch (error) {
    await admin.drop(name).catch(() => {});
    throw error;
  }
}

/** What `ALTER DATABASE … SET` and `ALTER ROLE … IN DATABASE … SET` have set is not copied with a database. */
async function copySettings({ admin, url }: Site, template: string, clone: string): Promise<void> {
  const settings = await selectRecords<{ role: string | null; setting: string }>(
    admin.client,
    `SELECT rolname::text AS role, pg_catalog.unnest(setconfig) AS setting
     FROM pg_catalog.pg_db_role_setting
       JOIN pg_catalog.pg_database d ON d.oid = setdatabase LEFT JOIN pg_catalog.pg_roles r ON r.oid = setrole
     WHERE datname = $1`,
    [template],
  );
  if (settings.length === 0) return;
  // In the clone, because a value may name one of its objects. FROM CURRENT takes a list as it is, with no requoting.
  const inClone = await Admin.connect(urlOf(url, clone));
  try {
    for (const { role, setting } of settings) {
      const name = setting.slice(0, setting.indexOf('='));
      const quotedName = name.split('.').map(quoteIdentifier).join('.');
      const owner = `${role === null ? '' : `ROLE ${quoteIdentifier(role)} IN `}DATABASE ${quoteIdentifier(clone)}`;
      const value = setting.slice(name.length + 1);
      await exec(inClone.client, 'BEGIN');
      await exec(inClone.client, 'SELECT pg_catalog.set_config($1, $2, true)', [name, value]);
      await exec(inClone.client, `ALTER ${owner} SET ${quotedName} FROM CURRENT; COMMIT`);
    }
  } finally {
    await inClone.close();
  }
}

/** Makes and claims the database `name`, with the migrations in it. Gives the milliseconds that the copy took. */
export async function cloneDatabase(site: Site, name: string, migrations: MigrateOptions | undefined): Promise<number> {
  const { admin } = site;
  const template = migrations ? await nameFor(site, migrations) : 'template0';
  for (let tried = 0; ; tried++) {
    if (migrations && !(await admin.find(template))?.sealed) {
      await admin.claim(template);
      await withLock(admin.client, template, () => build(site, template, migrations), { signal: migrations.signal });
    }
    await admin.claim(name);
    const start = performance.now();
    try {
      await admin.create(name, template);
    } catch (error) {
      // A sweep has taken the template meanwhile.
      if (migrations && sqlState(error) === '3D000' && tried < 3) continue;
      throw error;
    }
    if (migrations) await copySettings(site, template, name);
    return performance.now() - start;
  }
}
