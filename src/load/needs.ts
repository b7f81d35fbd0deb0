import type { FileOptions } from './types.js';

/** An option that would get a load past an error. */
export interface Need {
  readonly option: keyof FileOptions;
  /** For an option that is an object, such as `columns`: the entry. */
  readonly key?: string;
  /** The values that may be right, with the likeliest first. */
  readonly choices: readonly unknown[];
  /** What the user should know before using it. */
  readonly note?: string | undefined;
}

const needs = new WeakMap<object, readonly Need[]>();

/** Records what would get a load past this error, and gives the error back. */
export function needing<E extends object>(error: E, ...needed: readonly Need[]): E {
  needs.set(error, needed);
  return error;
}

/** What `needing` recorded for an error. */
export function needsOf(error: unknown): readonly Need[] {
  return needs.get(error as object) ?? [];
}
