import { invalidArgument } from '../errors.js';
import { checkOptions } from '../options.js';
import { tryLock } from '../transaction/index.js';
import { Admin, type DatabaseEntry } from './admin.js';
import { checkUrl, DEFAULT_PREFIX, isTemplateName, namePattern } from './names.js';
import { DATABASE_RULES, KEPT, type TestDatabaseOptions } from './test-database.js';

/** Options of `sweepTestDatabases`. */
export interface SweepOptions extends Pick<TestDatabaseOptions, 'url' | 'prefix'> {
  /** Also drops kept databases and finished templates. */
  readonly all?: boolean | undefined;
}

const RULES = {
  url: DATABASE_RULES.url,
  prefix: DATABASE_RULES.prefix,
  all: { accepts: (value: unknown) => typeof value === 'boolean', expected: 'true or false' },
};

/**
 * Drops what killed runs have left behind, and gives the names. It leaves alone the databases of processes that are
 * still running, and every database that `createTestDatabase` did not make.
 */
export async function sweepTestDatabases(options: SweepOptions): Promise<string[]> {
  const checked = checkOptions('sweepTestDatabases', options, RULES, invalidArgument);
  const { prefix = DEFAULT_PREFIX, all = false } = checked;
  const isDue = (entry: DatabaseEntry | undefined): boolean =>
    entry?.ours === true && !entry.claimed && (all || !(entry.sealed || entry.comment === KEPT));

  const admin = await Admin.connect(checkUrl('sweepTestDatabases', checked.url));
  try {
    const dropped: string[] = [];
    for (const { name } of (await admin.list(namePattern(prefix))).filter(isDue)) {
      // A clone's name is never used again, but somebody may be about to build a template anew.
      const lock = isTemplateName(prefix, name) ? await tryLock(admin.client, name) : null;
      if (lock === undefined) continue;
      if (isDue(await admin.find(name))) {
        await admin.drop(name);
        dropped.push(name);
      }
      await lock?.release();
    }
    return dropped;
  } finally {
    await admin.close();
  }
}
