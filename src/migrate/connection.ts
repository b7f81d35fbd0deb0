import { type Db, perform, type Session } from '../connection/index.js';

/** Does some of the runner's own work. A pool's default `timeout` is meant for queries, so it is lifted. */
export function withSession<T>(
  db: Db,
  signal: AbortSignal | undefined,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  return perform(db, { kind: 'other', name: 'migrate' }, { signal, timeout: 0 }, work);
}

/** Runs a query whose one value is JSON, which reads the same under every `DateStyle`. */
export async function queryJson<T>(session: Session, sql: string, values: readonly string[] = []): Promise<T> {
  const { rows } = await session.query(sql, values);
  return JSON.parse(rows[0]?.[0] ?? 'null') as T;
}
