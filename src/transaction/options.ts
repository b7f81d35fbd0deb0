import { checkMilliseconds, MAX_TIMEOUT } from '../connection/index.js';
import { checkOptionNames, unknownOption } from '../options.js';
import { didYouMean } from '../suggest.js';
import { LocalSettings } from './local-settings.js';
import { modesSql, type TransactionModes } from './modes.js';

/** Options of `begin`. */
export interface BeginOptions extends TransactionModes {
  /** Stops whatever runs in the transaction, and rolls it back. */
  readonly signal?: AbortSignal | undefined;
  /** In milliseconds, for the whole transaction. */
  readonly timeout?: number | undefined;
  /** The default of `prepare` for calls in the transaction. */
  readonly prepare?: boolean | undefined;
  /**
   * With `false`, a write that is one statement takes no savepoint, and its failure aborts the transaction as that of a
   * plain statement would. This spares the server a subtransaction for each write. Default: `true`, or what the pool or
   * the outer transaction has.
   */
  readonly savepoints?: boolean | undefined;
  /**
   * Settings for this transaction alone, as with SET LOCAL: `{ 'app.tenant': 7 }`. They are sent as parameters, in the
   * round trip of BEGIN. When a nested transaction ends, the outer one has its own values again.
   */
  readonly settings?: Readonly<Record<string, string | number | bigint | boolean>> | undefined;
  /** Emits a process warning, with where the transaction began, if it is open for longer than this many milliseconds. */
  readonly warnAfter?: number | undefined;
}

/** A near miss of one of these is an error. Any other unknown name is only warned of, since programs do pass such. */
const STRICT_OPTIONS = ['isolation', 'readOnly', 'deferrable', 'signal', 'timeout', 'prepare', 'warnAfter', 'retries'];
const OPTIONS = [...STRICT_OPTIONS, 'savepoints', 'settings'];

const warnedOf = new Set<string>();

function reportUnknown(options: BeginOptions): void {
  // A misspelt `isolationLevel` or `readonly` would leave the transaction weaker than its author believes.
  checkOptionNames('A transaction', options, STRICT_OPTIONS, { otherwise: false });
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || OPTIONS.includes(name) || warnedOf.has(name)) continue;
    warnedOf.add(name);
    const hint = didYouMean(name, OPTIONS) || ` It takes ${OPTIONS.join(', ')}.`;
    const warning = { type: 'PgStructWarning', code: 'PGSTRUCT_UNKNOWN_OPTION' };
    process.emitWarning(`A transaction has no option "${name}", and runs without it.${hint}`, warning);
  }
}

/** A transaction's options, with what is taken from them while the caller is still on the stack. */
export interface CheckedOptions {
  readonly options: BeginOptions;
  readonly settings: LocalSettings | undefined;
  /** Holds the caller's stack, for `warnAfter`. */
  readonly origin: Error | undefined;
}

/** Checks the options before anything is sent. */
export function checkBeginOptions(options: BeginOptions, caller: (...args: never[]) => unknown): CheckedOptions {
  if (unknownOption(options, OPTIONS)) reportUnknown(options);
  modesSql(options);
  checkMilliseconds('warnAfter', options.warnAfter);
  const origin = options.warnAfter ? new Error() : undefined;
  if (origin) Error.captureStackTrace(origin, caller);
  return { options, settings: LocalSettings.of(options.settings), origin };
}

/** Starts the timer of `warnAfter`. */
export function warnIfLeftOpen(milliseconds: number, origin: Error): NodeJS.Timeout {
  const detail = `It began\n${origin.stack?.split('\n').slice(1).join('\n')}`;
  const warning = { type: 'PgStructWarning', code: 'PGSTRUCT_LONG_TRANSACTION', detail };
  const warn = (): void =>
    process.emitWarning(`A transaction has been open for more than ${milliseconds} ms.`, warning);
  return setTimeout(warn, Math.min(milliseconds, MAX_TIMEOUT)).unref();
}
