// Lets a statement fail on purpose, so that a write and all its checks can go out together with the commit. SQL has no
// RAISE, so a cast is made to fail instead. The server quotes its text in the error, whatever language it uses.
import { randomBytes } from 'node:crypto';
import { sqlState } from '../../../connection/index.js';

/** Why a statement gave up. The first two only send the write another way, and never reach the caller. */
export type Reason =
  | 'key appeared'
  | 'needs order'
  | 'duplicate'
  | 'several matches'
  | 'unread value'
  | 'generated key'
  | 'identity given'
  | 'drawn key taken'
  | 'sequence behind'
  | 'null key'
  | 'too many deleted'
  | 'kept row deleted'
  | 'deleted key written';

/** What was raised. The meaning of `detail` depends on the reason. */
export interface Raised {
  readonly reason: Reason;
  readonly rowIndex: number;
  readonly detail: number;
}

let prefix: string | undefined;

/** It is random, so that no row's own text can pass for it. */
function prefixOf(): string {
  prefix ??= `pgstruct ${randomBytes(4).toString('hex')} gave up: `;
  return prefix;
}

/** An integer expression that fails when it is evaluated. `concat` keeps the planner from doing that ahead of time. */
export function raiseSql(reason: Reason, rowIndex = '0', detail = '0'): string {
  return `concat('${prefixOf()}${reason}, ', ${rowIndex}, ', ', ${detail})::int`;
}

/** What a statement raised, if that is what the error is. */
export function raisedBy(error: unknown): Raised | undefined {
  if (sqlState(error) !== '22P02') return undefined;
  const found = new RegExp(`${prefixOf()}([a-z ]+), (\\d+), (\\d+)`).exec((error as Error).message);
  return found ? { reason: found[1] as Reason, rowIndex: Number(found[2]), detail: Number(found[3]) } : undefined;
}
