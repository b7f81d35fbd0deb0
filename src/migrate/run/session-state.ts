import type { Session } from '../../connection/index.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/index.js';
import { queryJson } from '../connection.js';

/** What a migration may change about its session, and the next user must not find changed. */
export interface SessionState {
  readonly user: string;
  readonly role: string;
  /** The settings that were SET, and the custom ones asked for, which are `''` if they have no value. */
  readonly settings: Readonly<Record<string, string>>;
  readonly customNames: readonly string[];
  readonly hasTemporaryTables: boolean;
}

/**
 * The custom settings, such as `app.tenant`, that some SQL or code may set. The server does not list them, and
 * RESET ALL would take the caller's own away. A name too many does no harm.
 */
export function customSettingsIn(text: string): string[] {
  const pattern = /\b(?:(?:re)?set\s+(?:session\s+|local\s+)?|set_config\s*\(\s*\\?')("?\w+"?(?:\."?\w+"?)+)/gi;
  return [...new Set([...text.matchAll(pattern)].map(([, name = '']) => name.replaceAll('"', '').toLowerCase()))];
}

/** One query. A custom setting is seen only if it is named. */
export async function readSessionState(session: Session, customNames: readonly string[]): Promise<SessionState> {
  const state = await queryJson<Omit<SessionState, 'customNames'>>(
    session,
    `SELECT pg_catalog.json_build_object(
       'user', session_user,
       'role', pg_catalog.current_setting('role'),
       'settings', (SELECT coalesce(pg_catalog.json_object_agg(name, setting), '{}') FROM (
         SELECT name, setting FROM pg_catalog.pg_settings WHERE source = 'session'
           AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')
         UNION ALL
         SELECT name, coalesce(pg_catalog.current_setting(name, true), '')
         FROM pg_catalog.json_array_elements_text($1) name) every_setting),
       'hasTemporaryTables', EXISTS (SELECT FROM pg_catalog.pg_class WHERE relnamespace = pg_catalog.pg_my_temp_schema()))`,
    [JSON.stringify(customNames)],
  );
  return { ...state, customNames };
}

/** Puts the session back as it was. In a transaction, that commits or rolls back with the rest. */
export async function restoreSessionState(session: Session, before: SessionState): Promise<void> {
  let now = await readSessionState(session, before.customNames);
  if (now.user !== before.user || now.role !== before.role) {
    const user = now.user === before.user ? '' : `SET SESSION AUTHORIZATION ${quoteIdentifier(before.user)};`;
    await session.script(`${user} SET ROLE ${before.role === 'none' ? 'NONE' : quoteIdentifier(before.role)}`);
    // Which settings can be seen depends on the role.
    now = await readSessionState(session, before.customNames);
  }

  const statements: string[] = [];
  for (const name of new Set([...Object.keys(now.settings), ...Object.keys(before.settings)])) {
    const value = before.settings[name];
    if (value === now.settings[name]) continue;
    // A NULL value is RESET.
    const literal = value === undefined ? 'NULL' : quoteLiteral(value);
    statements.push(`SELECT pg_catalog.set_config(${quoteLiteral(name)}, ${literal}, false)`);
  }
  if (now.hasTemporaryTables && !before.hasTemporaryTables) statements.push('DISCARD TEMP');
  if (statements.length > 0) await session.script(statements.join(';\n'));
}
