// `onReject` wraps a write. Rows that can be read twice are first tried as if it were not given.
import { hasDeferrable } from '../../catalog/index.js';
import type { Session } from '../../connection/index.js';
import type { Loader } from '../general/write.js';
import type { WriteRequest } from '../options.js';
import type { AnyResult } from '../result.js';
import { write } from '../run.js';
import { mayBeARowsFault } from './find-bad-rows.js';
import { Rejects } from './rejects.js';

/** Runs a write whose loader takes its rows through an `Intake`. `rows` is the input, if that is an array. */
export function writeRejecting(session: Session, request: WriteRequest, loader: Loader, rows?: readonly unknown[]) {
  return write(session, request, { ...loader, rejects: new Rejects(session, request.options, rows) });
}

/**
 * Calls `tryWrite` without `onReject`, so that a clean input costs nothing more. Gives `undefined`, with nothing
 * stored, if the rows need a closer look.
 */
export async function writeIfClean(
  session: Session,
  request: WriteRequest,
  tryWrite: (request: WriteRequest) => Promise<AnyResult>,
): Promise<AnyResult | undefined> {
  const { onReject: _onReject, maxRejected: _maxRejected, ...options } = request.options;
  // A sync is staged either way, and progress that has been reported cannot be taken back.
  if (options.deleteMissing || options.onProgress) return undefined;
  // A deferred constraint would fail only at the caller's commit, or after a sequence has been advanced.
  const needsVerdict = options.advanceSequences || (await session.status()) !== 'idle';
  if (needsVerdict && (await hasDeferrable(session, request.table))) return undefined;
  session.savepoints = true;
  try {
    return { ...(await tryWrite({ ...request, options, tentative: true })), rejected: 0 };
  } catch (error) {
    if (mayBeARowsFault(error)) return undefined;
    throw error;
  }
}
