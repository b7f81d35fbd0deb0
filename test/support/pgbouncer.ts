import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { queryOnce } from './scratch.js';
import { onFreePort, type Server } from './server.js';
import { Workspace } from './workspace.js';

export interface PgBouncer extends Pick<Server, 'url' | 'stop'> {
  /** Sends its clients, which stay connected, to another server with the same user and password. */
  repoint(server: Server): Promise<void>;
}

/** Starts the PgBouncer at `program` on loopback, in transaction mode, before every database of `server`. */
export async function startPgBouncer(program: string, server: Server): Promise<PgBouncer> {
  const workspace = new Workspace();
  const url = new URL(server.url);
  const users = workspace.write('users', `"${url.username}" "${url.password}"\n`);

  const configure = (port: number, server: Server): string => {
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
    return workspace.write('pgbouncer.ini', settings);
  };

  const port = await onFreePort(async (port) => {
    await workspace.run(program, ['--daemon', configure(port, server)]);
    // The daemon writes this file once it listens.
    for (let attempt = 0; !existsSync(workspace.path('pgbouncer.pid')); attempt++) {
      if (attempt === 200) throw new Error('PgBouncer did not start.');
      await setTimeout(50);
    }
  });
  Object.assign(url, { port });
  const repoint = async (other: Server): Promise<void> => {
    configure(port, other);
    for (const command of ['RELOAD', 'WAIT_CLOSE']) await queryOnce(new URL('/pgbouncer', url).href, command);
  };
  return { url: url.href, stop: workspace.remove, repoint };
}
