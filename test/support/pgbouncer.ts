import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { onFreePort, type Server } from './server.js';
import { Workspace } from './workspace.js';

/** Starts the PgBouncer at `program` on loopback, in transaction mode, before every database of `server`. */
export async function startPgBouncer(program: string, server: Server): Promise<Pick<Server, 'url' | 'stop'>> {
  const workspace = new Workspace();
  const url = new URL(server.url);
  const users = workspace.write('users', `"${url.username}" "${url.password}"\n`);

  const port = await onFreePort(async (port) => {
    const settings = `
[databases]
* = host=127.0.0.1 port=${server.port}

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
pool_mode = transaction
max_client_conn = 500
auth_type = scram-sha-256
auth_file = ${users}
admin_users = ${url.username}
pidfile = ${workspace.path('pgbouncer.pid')}
logfile = ${workspace.path('log')}
`;
    await workspace.run(program, ['--daemon', workspace.write('pgbouncer.ini', settings)]);
    // The daemon writes this file once it listens.
    for (let attempt = 0; !existsSync(workspace.path('pgbouncer.pid')); attempt++) {
      if (attempt === 200) throw new Error('PgBouncer did not start.');
      await setTimeout(50);
    }
  });
  return { url: Object.assign(url, { port }).href, stop: workspace.remove };
}
