import { createHash } from 'node:crypto';
import { HISTORY_FORMAT } from './history.js';
import { type Body, checksumOf, isScript, type Loaded, loadTargets } from './source.js';
import type { MigrateOptions } from './types.js';

/**
 * A SHA-256, in hex, of all that decides what `migrate(db, options)` leaves in a fresh database. It is the same
 * wherever the files lie and however their lines end. A function counts by its own text, not by what it calls.
 */
export async function fingerprintMigrations(options: MigrateOptions): Promise<string> {
  const lines = (await loadTargets(options)).map(({ line, to }) => [
    line.namespace,
    to,
    line.migrations.map(describeMigration),
    line.snapshots.map(describeMigration),
    ...line.repeatables.map(describeMigration),
  ]);
  const whole = [HISTORY_FORMAT, options.table, options.repair === true, lines, options.placeholders];
  return createHash('sha256').update(JSON.stringify(whole)).digest('hex');
}

function describeMigration({ version, name, up, down, stop, background, check, repair }: Loaded): unknown {
  return [version, name, describeBody(up), down && describeBody(down), stop, background, `${check}`, `${repair}`];
}

function describeBody(body: Body): unknown {
  return [body.transaction, isScript(body) ? checksumOf(body.content) : String(body.run)];
}
