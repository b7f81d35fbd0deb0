import { setTimeout as sleep } from 'node:timers/promises';
import { AbortError, invalidArgument } from '../errors.js';

/** The longest delay that a timer can hold; a longer one would fire at once. */
export const MAX_TIMEOUT = 2 ** 31 - 1;

/** Combines a call's signals and timeout into one signal, whose reason is always an `AbortError`. */
export interface Deadline {
  readonly signal: AbortSignal | undefined;
  /** Removes the timer and the listeners. Safe to call twice, unless the deadline is shared. */
  disarm(): void;
}

const NEVER: Deadline = { signal: undefined, disarm() {} };

/** Our listeners on each signal, behind one real listener: Node warns of a leak when many calls share a signal. */
const listeners = new WeakMap<AbortSignal, Set<() => void>>();

function dispatch(event: Event): void {
  for (const listener of listeners.get(event.target as AbortSignal) ?? []) listener();
}

function listen(signal: AbortSignal, listener: () => void): void {
  const all = listeners.get(signal) ?? new Set();
  if (all.size === 0) {
    listeners.set(signal, all);
    signal.addEventListener('abort', dispatch);
  }
  all.add(listener);
}

function unlisten(signal: AbortSignal, listener: () => void): void {
  const all = listeners.get(signal);
  if (all?.delete(listener) && all.size === 0) signal.removeEventListener('abort', dispatch);
}

/** Refuses an option that is set to anything but a length of time. */
export function checkMilliseconds(name: string, value: number | undefined): void {
  if (value === undefined || (typeof value === 'number' && value >= 0)) return;
  throw invalidArgument(`The option ${name} must be a number of milliseconds, 0 or more.`);
}

function toAbortError(cause: unknown): AbortError {
  return cause instanceof AbortError ? cause : new AbortError('ABORTED', 'The call was aborted.', { cause });
}

/**
 * An `AbortError` is created in a timer or a listener, so its stack does not show the call that it stopped. This returns
 * a copy with the current stack, since several calls may have been given the same error. Other errors pass unchanged.
 */
export function pointAtCaller(error: unknown): unknown {
  if (!(error instanceof AbortError)) return error;
  const copy = Object.assign(new AbortError(error.code, error.message, { cause: error.cause }), error);
  Error.captureStackTrace(copy, pointAtCaller);
  return copy;
}

/** Throws at once if a signal is aborted already. `inherited` is the signal of another deadline. */
export function armDeadline(timeout: number | undefined, signal?: AbortSignal, inherited?: AbortSignal): Deadline {
  checkMilliseconds('timeout', timeout);
  const timed = timeout !== undefined && timeout > 0 && timeout <= MAX_TIMEOUT;
  if (!timed && !signal) {
    inherited?.throwIfAborted();
    return inherited ? { ...NEVER, signal: inherited } : NEVER;
  }

  const sources = [signal, inherited].filter((source) => !!source);
  for (const source of sources) {
    if (typeof source.addEventListener !== 'function')
      throw invalidArgument('The option signal must be an AbortSignal.');
    if (source.aborted) throw toAbortError(source.reason);
  }
  const controller = new AbortController();
  // This keeps the real listener in place for the signal's short life, since adding and removing it is slow.
  listen(controller.signal, NEVER.disarm);
  const undo = onAnyAbort(sources, (reason) => controller.abort(toAbortError(reason)));
  const timer = timed
    ? setTimeout(() => controller.abort(new AbortError('TIMEOUT', `The call took longer than ${timeout} ms.`)), timeout)
    : undefined;
  return {
    signal: controller.signal,
    disarm() {
      clearTimeout(timer);
      undo();
    },
  };
}

const newestShared = new WeakMap<object, { limits: unknown[]; deadline: Deadline; armedAt: number; users: number }>();

/**
 * Like `armDeadline`, but calls on `owner` share one signal if they have the same limits and are made within a
 * hundredth of the timeout of each other.
 */
export function shareDeadline(owner: object, ...limits: Parameters<typeof armDeadline>): Deadline {
  const [timeout, signal] = limits;
  if (!timeout && !signal) return armDeadline(...limits);
  const now = process.uptime() * 1000;
  const last = newestShared.get(owner);
  const fits = last?.users && !last.deadline.signal?.aborted && limits.every((limit, at) => limit === last.limits[at]);
  const shared =
    fits && !(timeout && now - last.armedAt > timeout / 100)
      ? last
      : { limits, deadline: armDeadline(...limits), armedAt: now, users: 0 };
  newestShared.set(owner, shared);
  shared.users++;
  return { signal: shared.deadline.signal, disarm: () => void (--shared.users || shared.deadline.disarm()) };
}

/** Settles as `promise` does, or rejects with the signal's reason first. The work itself goes on. */
export function raceSignal<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).finally(onAnyAbort([signal], reject));
  });
}

/** Waits before try `attempt + 1`: a random time in the upper half of 10 ms doubled per attempt, at most 1 s. */
export async function backOff(attempt: number, signal?: AbortSignal): Promise<void> {
  const ceiling = Math.min(1000, 10 * 2 ** attempt);
  try {
    await sleep(ceiling * (0.5 + Math.random() / 2), undefined, { signal });
  } catch (error) {
    throw signal?.aborted ? toAbortError(signal.reason) : error;
  }
}

/**
 * Calls `listener` once, with the reason of the first signal that aborts, or has. Returns a function that removes it.
 */
export function onAnyAbort(signals: readonly (AbortSignal | undefined)[], listener: (reason: unknown) => unknown) {
  const undo = (): void => {
    for (const signal of signals) if (signal) unlisten(signal, onAbort);
  };
  const onAbort = (): void => {
    undo();
    listener(signals.find((signal) => signal?.aborted)?.reason);
  };
  if (signals.some((signal) => signal?.aborted)) onAbort();
  else for (const signal of signals) if (signal) listen(signal, onAbort);
  return undo;
}

/** A deadline for tidying up: it fires some time after the first of `signals` does. */
export function armGrace(signals: readonly (AbortSignal | undefined)[], milliseconds: number): Deadline {
  if (!signals.some(Boolean)) return NEVER;
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const undo = onAnyAbort(signals, (reason) => {
    timer = setTimeout(() => controller.abort(reason), milliseconds);
  });
  return {
    signal: controller.signal,
    disarm() {
      undo();
      clearTimeout(timer);
    },
  };
}

/** Refuses a number of retries that is not a count. */
export function checkRetries(retries: number): void {
  if (Number.isInteger(retries) && retries >= 0) return;
  throw invalidArgument('The option retries must be a whole number, 0 or more.');
}
