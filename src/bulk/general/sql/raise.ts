// Lets a statement fail on purpose, so that a write and all its checks can go out together with the commit. SQL has no
// RAISE, but the server quotes the text of a failed cast in whatever language it speaks.
import { randomBytes } from 'node:crypto';
import { sqlState } from '../../../connection/index.js';

/** Why a statement gave up. The first three only send the write another way, and never reach the caller. */
export type Reason =
  | 'stale'
  | 'unreadable'
  | 'key appeared'
  | 'needs order'
  | 'duplicate'
  | 'several matches'
  | 'unread value'
  | 'generated key'
  | 'identity given'
  | 'drawn key taken'
  | 'too many deleted'
  | 'kept row deleted'
  | 'deleted key written';

/** What was raised. The meaning of `detail` depends on the reason. */
export interface Raised {
  readonly reason: Reason;
  readonly rowIndex: number;
  readonly detail: number;
}

/** No row's own text can pass for this. */
const PREFIX = `pgstruct ${randomBytes(4).toString('hex')} gave up: `;
const PATTERN = new RegExp(`${PREFIX}([a-z ]+), (\\d+), (\\d+)`);

/** An integer expression that fails when it is evaluated. `concat` keeps the planner from doing that ahead of time. */
export function raiseSql(reason: Reason, rowIndex = '0', detail = '0'): string {
  return `concat('${PREFIX}${reason}, ', ${rowIndex}, ', ', ${detail})::int`;
}

/** What a statement raised, if that is what the error is. */
export function raisedBy(error: unknown): Raised | undefined {
  const found = sqlState(error) === '22P02' ? PATTERN.exec((error as Error).message) : null;
  return found ? { reason: found[1] as Reason, rowIndex: Number(found[2]), detail: Number(found[3]) } : undefined;
}
