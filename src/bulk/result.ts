import type { WriteRequest } from './options.js';
import type { Counts, Outcome } from './types.js';

/** Any write's result, before the public types narrow it. */
export type AnyResult = (Counts | { deleted: number }) & {
  deleted?: number;
  rejected?: number;
  rows?: (object | undefined)[];
  outcomes?: (Outcome | 'rejected')[];
};

/** Looks at a result before the commit, and may throw to undo the write. */
export type Check = (result: AnyResult) => void;

/** The result of a write of no rows. */
export function emptyResult({ action, options }: WriteRequest): AnyResult {
  const rejected = options.onReject && { rejected: 0 };
  if (action === 'delete') return { deleted: 0, ...rejected, ...(options.returning ? { rows: [] } : {}) };
  return { inserted: 0, updated: 0, skipped: 0, ...rejected, ...(options.returning ? { rows: [], outcomes: [] } : {}) };
}
