import { hasDeferrable } from '../../catalog/index.js';
import type { Session } from '../../connection/index.js';
import type { AnyResult } from '../general/row-counter.js';
import type { WriteRequest } from '../options.js';
import { mayBeARowsFault } from './find-bad-rows.js';

/**
 * Tries rows that can be read again as if there were no `onReject`, so that a clean input costs nothing more. Gives
 * `undefined`, with nothing stored, if they need a closer look.
 */
export async function writeIfClean(
  session: Session,
  request: WriteRequest,
  write: (request: WriteRequest) => Promise<AnyResult>,
): Promise<AnyResult | undefined> {
  const { onReject: _onReject, maxRejected: _maxRejected, ...options } = request.options;
  // A sync is staged either way, and progress that has been reported cannot be taken back.
  if (options.deleteMissing || options.onProgress) return undefined;
  // The caller's commit would be too late to hear from a deferred constraint, and so would any for a sequence.
  const needsVerdict = options.advanceSequences || (await session.status()) !== 'idle';
  if (needsVerdict && (await hasDeferrable(session, request.table))) return undefined;
  try {
    return { ...(await write({ ...request, options, tentative: true })), rejected: 0 };
  } catch (error) {
    if (mayBeARowsFault(error)) return undefined;
    throw error;
  }
}
