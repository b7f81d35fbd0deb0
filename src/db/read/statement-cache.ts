import { randomBytes } from 'node:crypto';
import { Lru } from '../lru.js';
import type { Shape } from './types.js';

const MAX_SHAPES = 500;
const MAX_PREPARED = 100;
/** Longer SQL is generated, seldom comes twice, and would make the cache large. */
const MAX_REMEMBERED_LENGTH = 20_000;

/** An unnamed statement's last run. */
export interface Remembered {
  readonly shape: Shape;
  /** The result was big enough to be worth reading in binary form. */
  readonly large: boolean;
}

export interface Prepared {
  readonly name: string;
  readonly shape: Shape;
}

const prefix = `pgstruct_${randomBytes(6).toString('hex')}`;
let namesMade = 0;

/** A name for a statement, portal or savepoint that no other process or copy of pgstruct uses. */
export function uniqueName(): string {
  return `${prefix}_${++namesMade}`;
}

/** What one connection remembers of its statements, by their text. */
export class StatementCache {
  /** Whether this session's text output is known to be good for dates and floats. */
  textOutput: 'unknown' | 'exact' | 'unfit' = 'unknown';

  readonly #remembered = new Lru<string, Remembered>(MAX_SHAPES);
  readonly #prepared = new Lru<string, Prepared>(MAX_PREPARED);
  #toClose: string[] = [];

  recall(text: string): Remembered | undefined {
    return this.#remembered.get(text);
  }

  remember(text: string, remembered: Remembered): void {
    if (remembered.shape.stable && text.length <= MAX_REMEMBERED_LENGTH) this.#remembered.set(text, remembered);
    else this.#remembered.take(text);
  }

  prepared(text: string): Prepared | undefined {
    return this.#prepared.get(text);
  }

  addPrepared(text: string, prepared: Prepared): void {
    this.#retire(this.#prepared.set(text, prepared));
  }

  forget(text: string): void {
    this.#remembered.take(text);
    this.#retire(this.#prepared.take(text));
  }

  /** Forgets everything after a command that may have changed what statements mean. */
  noteCommand(command: string): void {
    if (command === 'SET' || command === 'RESET' || command === 'DISCARD') this.textOutput = 'unknown';
    if (command !== 'ALTER' && command !== 'DROP' && command !== 'DISCARD' && command !== 'DEALLOCATE') return;
    this.#remembered.takeAll();
    for (const prepared of this.#prepared.takeAll()) this.#retire(prepared);
  }

  /** The names of the statements that the next request should close on the server. */
  takeRetired(): readonly string[] {
    const names = this.#toClose;
    if (names.length > 0) this.#toClose = [];
    return names;
  }

  #retire(prepared: Prepared | undefined): void {
    if (prepared) this.#toClose.push(prepared.name);
  }
}
