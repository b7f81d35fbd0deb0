import type { Atomic, Session } from './session.js';
import type { Statement } from './types.js';

const UNDO = Symbol('undo');

/** Gives what `work` gives, and rolls back what it did. `opening` is as for `Session.atomically`. */
export async function rolledBack<T>(
  session: Session,
  work: (unit: Atomic) => Promise<T>,
  opening?: readonly Statement[],
): Promise<T> {
  let result: T | undefined;
  await session
    .atomically(async (unit) => {
      result = await work(unit);
      throw UNDO;
    }, opening)
    .catch((error) => (error === UNDO ? undefined : Promise.reject(error)));
  return result as T;
}
