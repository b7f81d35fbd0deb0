import { existsSync } from 'node:fs';
import type { Pool } from 'pg';
import { sqlState } from '../connection/index.js';
import { createPool } from '../pool/index.js';
import { usageError } from './command.js';

const ENV_FILE =
  '\nThe file .env is not read. To use it, run: node --env-file=.env node_modules/pgstruct/dist/cli/main.js <command>';

/** A pool for `--url`, else `DATABASE_URL`, else the `PG*` variables. No error of this repeats the URL. */
export function openPool(option: string | undefined): Pool {
  // An empty --url is a shell variable that was not set. To fall back would be to work on another database.
  const url = option ?? (process.env.DATABASE_URL || undefined);
  if (url !== undefined) checkUrl(url, option === undefined ? 'DATABASE_URL' : '--url');
  else if (!process.env.PGHOST && !process.env.PGDATABASE) {
    const remedy = 'Pass --url postgres://user@host/database, or set DATABASE_URL.';
    throw usageError(`No database is named. ${remedy}${existsSync('.env') ? ENV_FILE : ''}`);
  }
  return createPool({ connectionString: url, fallback_application_name: 'pgstruct' });
}

function checkUrl(url: string, origin: string): void {
  // pg reads nearly anything as a URL, and would then look up a piece of the password as the host.
  const rest = /^(?:postgres|postgresql|pg|socket):(?:\/\/[^/?#]*)?(.*)$/is.exec(url)?.[1];
  if (rest === undefined) throw usageError(`${origin} must be a URL, such as postgres://user@host:5432/database.`);
  if (!/^[^=]*@/.test(rest) && URL.canParse(url.replace('@/', '@localhost/'))) return;
  throw usageError(`${origin} is not a valid URL. Percent-encode any / ? # or @ in the password: %2F %3F %23 %40.`);
}

/** Whether the server refused the user or the password. A function may raise the same states, but then has a context. */
export function isLoginRefused(error: unknown): boolean {
  return sqlState(error)?.startsWith('28') === true && (error as { where?: string }).where === undefined;
}
