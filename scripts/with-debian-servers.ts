// Runs a command with the test suite pointed at private instances of Debian's PostgreSQL 15 and PgBouncer:
//   tsx scripts/with-debian-servers.ts npx vitest run
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { startPgBouncer } from '../test/support/pgbouncer.js';
import { startServer } from '../test/support/server.js';

const [command, ...args] = process.argv.slice(2);
if (!command) throw new Error('Name the command to run.');

const server = await startServer({ binaries: '/usr/lib/postgresql/15/bin' });
const bouncer = await startPgBouncer('/usr/sbin/pgbouncer', server);
const env = { ...process.env, TEST_DATABASE_URL: server.url, TEST_PGBOUNCER_URL: bouncer.url, TEST_NO_SKIPS: '1' };
const [status] = await once(spawn(command, args, { env, stdio: 'inherit' }), 'exit');
await bouncer.stop();
await server.stop();
process.exitCode = status ?? 1;
