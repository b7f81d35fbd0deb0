import { randomBytes } from 'node:crypto';
import { appendFileSync, readFileSync } from 'node:fs';
import { embeddedMajor, freePort, Workspace } from './workspace.js';

export interface ServerOptions {
  /** Also accept TLS, with a self-signed certificate for `localhost` and 127.0.0.1. Needs `openssl`. */
  tls?: boolean;
  /** Lines for postgresql.conf, over the defaults. */
  settings?: Record<string, string | number | boolean>;
  /** The `bin` folder of an installed PostgreSQL, to use instead of the embedded one. */
  binaries?: string;
}

export interface Server {
  /** Connects as the superuser `postgres`, with its password, to the database `postgres`. */
  readonly url: string;
  readonly port: number;
  /** The folder of the Unix socket, where no password is asked. */
  readonly socketDir: string;
  /** With `tls`, the path of the certificate, which is its own authority. */
  readonly certificate: string | undefined;
  /** Ends the server and deletes its files. Safe to call twice, and done anyway when this process ends. */
  stop(): Promise<void>;
  /** Ends every session and comes back on the same port. `whileDown` runs in between. */
  restart(whileDown?: () => unknown): Promise<void>;
  /** Starts a read-only streaming standby, which stops with this server. Restarts this server to copy its files. */
  startStandby(): Promise<Server>;
}

const DEFAULT_SETTINGS = {
  listen_addresses: '127.0.0.1',
  max_connections: 200,
  timezone: 'UTC',
  fsync: false,
};

/** Starts a private PostgreSQL in UTF-8, on loopback and a free port. It does not keep this process alive. */
export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const workspace = new Workspace(options.binaries);
  const password = randomBytes(12).toString('hex');
  // The builtin provider needs no locale of the system's, and came with PostgreSQL 17.
  const locale =
    options.binaries || embeddedMajor() < 17
      ? ['--locale=C.UTF-8']
      : ['--locale=C', '--locale-provider=builtin', '--builtin-locale=C.UTF-8'];
  await workspace.run(workspace.binary('initdb'), [
    '--pgdata=data',
    '--username=postgres',
    `--pwfile=${workspace.write('password', password)}`,
    '--auth-host=scram-sha-256',
    '--auth-local=trust',
    '--encoding=UTF8',
    '--no-sync',
    ...locale,
  ]);
  if (options.tls) await makeCertificate(workspace);
  configure(workspace, { ...DEFAULT_SETTINGS, ssl: options.tls ?? false, ...options.settings });
  return launch(workspace, password, options);
}

async function launch(workspace: Workspace, password: string, options: ServerOptions): Promise<Server> {
  const control = (...args: string[]) => workspace.run(workspace.binary('pg_ctl'), [...args, '-D', 'data']);
  const start = () =>
    control('start', '-l', 'log').catch((cause) => {
      throw new Error(`PostgreSQL did not start:\n${readFileSync(workspace.path('log'), 'utf8')}`, { cause });
    });

  const port = await onFreePort(async (port) => {
    configure(workspace, { port, unix_socket_directories: workspace.directory });
    await start();
  });
  const standbys: Server[] = [];

  const server: Server = {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    port,
    socketDir: workspace.directory,
    certificate: options.tls ? workspace.path('data/server.crt') : undefined,
    async stop() {
      await Promise.all([...standbys.map((standby) => standby.stop()), workspace.remove()]);
    },
    async restart(whileDown) {
      await control('stop', '-m', 'fast');
      try {
        await whileDown?.();
      } finally {
        await start();
      }
    },
    async startStandby() {
      const copy = new Workspace(options.binaries);
      // The embedded package has no pg_basebackup.
      await server.restart(() => copy.copy(workspace.path('data'), 'data'));
      copy.write('data/standby.signal', '');
      configure(copy, { primary_conninfo: server.url });
      const standby = await launch(copy, password, options);
      standbys.push(standby);
      return standby;
    },
  };
  return server;
}

/** Calls `listen` with a free port, and gives the port. Tries another if some other process took it first. */
export async function onFreePort(listen: (port: number) => Promise<void>): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    const port = await freePort();
    try {
      await listen(port);
      return port;
    } catch (error) {
      if (attempt === 3) throw error;
    }
  }
}

function configure(workspace: Workspace, settings: NonNullable<ServerOptions['settings']>): void {
  const quote = (value: unknown) => `'${String(value).replace(/['\\]/g, '$&$&')}'`;
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${quote(value)}\n`);
  appendFileSync(workspace.path('data/postgresql.conf'), lines.join(''));
}

function makeCertificate(workspace: Workspace): Promise<void> {
  return workspace.run('openssl', [
    ...['req', '-x509', '-nodes', '-days', '2', '-newkey', 'rsa:2048', '-subj', '/CN=localhost'],
    ...['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'],
    ...['-keyout', 'data/server.key', '-out', 'data/server.crt'],
  ]);
}
