import { PgStructError } from '../../errors.js';
import type { Node } from '../compiler/index.js';
import { Unknowable } from '../report.js';

/** An error that the library is sure to throw, with the place to report it at. */
export class Refusal extends Error {
  readonly code: string;
  readonly node: Node;

  constructor({ code, message }: { readonly code: string; readonly message: string }, node: Node) {
    super(message);
    this.code = code;
    this.node = node;
  }
}

/** Runs a piece of the library, and ties its error to `node`. */
export function refusedAt<T>(node: Node, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof PgStructError ? new Refusal(error, node) : error;
  }
}

/** Gives what `work` throws of the errors that are results of a check. */
export function attempt<T>(work: () => T): T | Refusal | Unknowable {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal || error instanceof Unknowable) return error;
    throw error;
  }
}
