import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../errors.js';
import type { Rule } from '../options.js';

const HASH_LENGTH = 24;
const URL_PARTS = /^(postgres(?:ql)?:\/\/[^/?#]*)(?:\/[^?#]*)?(\?[^#]*)?(?:#.*)?$/s;

export const DEFAULT_PREFIX = 'pgstruct_test_';

/** Leaves room for the longest name, a template's, within PostgreSQL's 63 bytes. */
export const PREFIX_RULE: Rule = {
  accepts: (value) => typeof value === 'string' && /^[a-z_][a-z0-9_]{0,29}$/.test(value),
  expected: 'at most 30 lower-case letters, digits and underscores, with no digit first',
};

export function newCloneName(prefix: string): string {
  return prefix + randomBytes(8).toString('hex');
}

export function templateName(prefix: string, hash: string): string {
  return `${prefix}template_${hash.slice(0, HASH_LENGTH)}`;
}

export function isTemplateName(prefix: string, name: string): boolean {
  return name.startsWith(`${prefix}template_`);
}

/** A regular expression for the names of all clones and templates with this prefix. */
export function namePattern(prefix: string): string {
  return `^${prefix}([0-9a-f]{16}|template_[0-9a-f]{${HASH_LENGTH}})$`;
}

/** There is no default: `DATABASE_URL` may well be a server that matters. */
export function checkUrl(caller: string, url: unknown): string {
  if (typeof url === 'string' && URL_PARTS.test(url)) return url;
  const hint = url === undefined || url === '' ? ' Is the environment variable set?' : '';
  throw invalidArgument(`${caller} needs the url of a server, as in postgres://user:password@host/postgres.${hint}`);
}

/** The same server, user and settings, with another database. Not by `new URL`, which refuses forms that pg takes. */
export function urlOf(serverUrl: string, database: string): string {
  const [, server, query = ''] = URL_PARTS.exec(serverUrl) ?? [];
  return `${server}/${database}${query}`;
}
