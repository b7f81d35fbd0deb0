import type { Pool } from 'pg';
import { armDeadline, handleOf, MOCK, onAnyAbort, raceSignal } from '../connection/index.js';
import { invalidArgument, warnOfFailure } from '../errors.js';
import { checkOptions, type Rule } from '../options.js';
import { quoteIdentifier } from '../sql/index.js';
import { clientClassOf } from '../wire/index.js';
import { type Subscription, Subscriptions } from './subscriptions.js';

/** Options of `listen`. */
export interface ListenOptions {
  /** Called once a lost connection has been replaced. Notifications that were sent in between have been missed. */
  readonly onReconnect?: (() => unknown) | undefined;
  /** Receives what the other two callbacks throw, and each failure of the connection. Default: a process warning. */
  readonly onError?: ((error: unknown) => unknown) | undefined;
  /** Closes the listener. If that is still starting, `listen` rejects with an `AbortError`. */
  readonly signal?: AbortSignal | undefined;
}

/** What `listen` returns. `await using` closes it. */
export interface Listener extends AsyncDisposable {
  /** Stops the callbacks at once. It never rejects, and is safe to call twice. */
  close(): Promise<void>;
}

const FUNCTION: Rule = { accepts: (value) => typeof value === 'function', expected: 'a function' };
const RULES = {
  onReconnect: FUNCTION,
  onError: FUNCTION,
  // `armDeadline` checks it.
  signal: { accepts: () => true, expected: 'an AbortSignal' },
};

/** Wraps the user's callbacks, so that none of them can throw into the connection or end the process. */
function subscriptionOf(
  channel: string,
  onMessage: (payload: string) => unknown,
  options: ListenOptions,
): Subscription {
  const warn = (error: unknown): void =>
    warnOfFailure('PGSTRUCT_LISTENER_FAILED', `The listener on "${channel}" met an error, and goes on.`, error);
  const { onReconnect, onError = warn } = options;
  const report = (error: unknown): void => void (async () => onError(error))().catch(warn);
  return {
    channel,
    state: 'starting',
    onMessage: (payload) => void (async () => onMessage(payload))().catch(report),
    onReconnect: () => void (async () => onReconnect?.())().catch(report),
    onError: report,
  };
}

/**
 * Calls `onMessage` with the payload of each notification on `channel`, until `close` or the pool's `end`. It resolves
 * once the server is listening, and rejects if that cannot be done now.
 *
 * All the listeners of a pool share one connection, which does not count towards the pool's `max`. It is checked every
 * few seconds, and replaced when it is lost.
 */
export async function listen(
  pool: Pool,
  channel: string,
  onMessage: (payload: string) => unknown,
  options?: ListenOptions,
): Promise<Listener> {
  const Client = handleOf(pool) ? undefined : clientClassOf(pool);
  if (!Client) throw invalidArgument('listen takes a pg Pool, whose settings it needs to replace a lost connection.');
  if (typeof channel !== 'string' || typeof onMessage !== 'function') {
    throw invalidArgument('Call it as listen(pool, channel, onMessage, options?).');
  }
  // This refuses a name that the server would cut short.
  quoteIdentifier(channel);
  const checked = checkOptions('listen', options, RULES);
  const deadline = armDeadline(undefined, checked.signal);
  const subscription = subscriptionOf(channel, onMessage, checked);
  // Nothing is ever sent to a listener of the mock.
  const subscriptions = MOCK in Client.prototype ? undefined : Subscriptions.of(pool, () => new Client(pool.options));

  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    deadline.disarm();
    closing ??= subscriptions?.remove(subscription);
    await closing;
  };
  try {
    if (subscriptions) await raceSignal(subscriptions.add(subscription), deadline.signal);
  } catch (error) {
    await close();
    throw error;
  }
  onAnyAbort([deadline.signal], close);
  return { close, [Symbol.asyncDispose]: close };
}
