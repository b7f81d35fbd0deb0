import type { PoolConfig } from 'pg';
import { invalidArgument } from '../errors.js';
import { didYouMean } from '../suggest.js';

const CONNECT_TIMEOUT_MS = 30_000;
const KEEP_ALIVE_DELAY_MS = 60_000;
const MAX_LIFETIME_SECONDS = 3600;

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const DURATION_PART = /(\d+(?:\.\d+)?)(ms|s|m|h)/g;

/** What a pool is made from. */
export interface ResolvedPoolConfig {
  readonly config: PoolConfig;
  /** By how much a connection's life may be cut short, so that not all of them expire at once. */
  readonly jitterMs: number;
}

function count(name: string, text: string, least: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw invalidArgument(`${name} in the URL must be a whole number, ${least} or more.`);
}

/** Reads `90s` or `1h30m`. A bare number is refused, as seconds and milliseconds are equally likely. */
function duration(name: string, text: string): number {
  if (text === '0') return 0;
  if (text === '' || text.replaceAll(DURATION_PART, '') !== '') {
    throw invalidArgument(`${name} in the URL must be a duration with units, such as 500ms, 30s or 1h30m.`);
  }
  const total = [...text.matchAll(DURATION_PART)].reduce(
    (sum, [, amount, unit]) => sum + Number(amount) * (UNIT_MS[unit as string] as number),
    0,
  );
  if (total >= 2 ** 31) throw invalidArgument(`${name} in the URL can be at most 596h. Use 0 for no limit.`);
  return total;
}

type UrlSettings = PoolConfig & { jitterMs?: number };

const URL_SETTINGS: Readonly<Record<string, (name: string, text: string) => UrlSettings>> = {
  pool_max_conns: (name, text) => ({ max: count(name, text, 1) }),
  pool_min_conns: (name, text) => ({ min: count(name, text, 0) }),
  pool_max_conn_lifetime: (name, text) => ({ maxLifetimeSeconds: duration(name, text) / 1000 }),
  pool_max_conn_lifetime_jitter: (name, text) => ({ jitterMs: duration(name, text) }),
  pool_max_conn_idle_time: (name, text) => ({ idleTimeoutMillis: duration(name, text) }),
  // pg reads this one for its native client only.
  connect_timeout: (name, text) => ({ connectionTimeoutMillis: count(name, text, 0) * 1000 }),
};

function settingsOf(url: string | undefined): UrlSettings {
  const settings: UrlSettings = {};
  // Not `new URL`, which refuses forms that pg takes, such as a user with no host.
  for (const [name, text] of new URLSearchParams(/\?([^#]*)/.exec(url ?? '')?.[1])) {
    if (Object.hasOwn(URL_SETTINGS, name)) Object.assign(settings, URL_SETTINGS[name]?.(name, text));
    else if (name.startsWith('pool_')) {
      throw invalidArgument(`The URL has an unknown setting ${name}.${didYouMean(name, Object.keys(URL_SETTINGS))}`);
    }
  }
  return settings;
}

/** Layers our defaults, the URL's pool settings and the caller's config, the last winning. */
export function resolvePoolConfig(urlOrConfig: string | PoolConfig | undefined): ResolvedPoolConfig {
  const given: PoolConfig = typeof urlOrConfig === 'string' ? { connectionString: urlOrConfig } : (urlOrConfig ?? {});
  // A URL object has no entries, so the pool would go to the server of the environment.
  if (typeof given !== 'object' || given instanceof URL) {
    throw invalidArgument("createPool takes a URL as a string, or pg's pool config.");
  }
  const defined = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
  // pg lets a URL override these, so a stray DATABASE_URL would send the caller to another server than they named.
  const namesServer = ['connectionString', 'host', 'port', 'database', 'user', 'stream'].some((key) => key in defined);
  const connectionString = namesServer ? given.connectionString : process.env.DATABASE_URL;
  const { jitterMs, ...fromUrl } = settingsOf(connectionString);
  const config: PoolConfig = {
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_DELAY_MS,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    maxLifetimeSeconds: MAX_LIFETIME_SECONDS,
    ...fromUrl,
    ...defined,
    ...(connectionString ? { connectionString } : {}),
  };
  if ((config.min ?? 0) > (config.max ?? 10)) throw invalidArgument("The pool's minimum size is above its maximum.");
  const lifetimeMs = (config.maxLifetimeSeconds ?? 0) * 1000;
  return { config, jitterMs: Math.min(jitterMs ?? lifetimeMs / 10, lifetimeMs) };
}
