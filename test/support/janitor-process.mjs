// Waits until its standard input closes, which happens however its parent ends, then does one chore.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';

const chores = {
  removeWorkspace({ directory, pgCtl, owner }) {
    const bouncer = join(directory, 'pgbouncer.pid');
    if (existsSync(bouncer)) {
      try {
        process.kill(Number(readFileSync(bouncer, 'utf8')), 'SIGTERM');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
    const data = join(directory, 'data');
    if (pgCtl && existsSync(join(data, 'postmaster.pid'))) {
      spawnSync(pgCtl, ['stop', '-D', data, '-m', 'immediate'], { ...owner, cwd: directory });
    }
    rmSync(directory, { recursive: true, force: true, maxRetries: 10 });
  },

  dropDatabases: ({ url, prefix }) =>
    connected(url, async (client) => {
      const { rows } = await client.query('SELECT datname FROM pg_database WHERE starts_with(datname, $1)', [prefix]);
      for (const { datname } of rows) {
        await client.query(`DROP DATABASE IF EXISTS ${client.escapeIdentifier(datname)} WITH (FORCE)`);
      }
    }),

  dropSchema: ({ url, schema }) =>
    connected(url, (client) => client.query(`DROP SCHEMA IF EXISTS ${client.escapeIdentifier(schema)} CASCADE`)),
};

async function connected(url, work) {
  const { Client } = await import('pg');
  const client = new Client(url);
  await client.connect();
  await work(client).finally(() => client.end());
}

const { chore, ...details } = await json(process.stdin);
await chores[chore](details);
