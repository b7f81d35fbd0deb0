// A call with conditions in its SQL is worked out once for each way through them.

/** Up to this many ways are all tried. Beyond it, each branch is tried with the others all taken and all not. */
const MAX_WAYS = 64;

export interface Choice {
  readonly option: number;
  readonly count: number;
  /** Whether the program is meant to take each option, as it is with the branches of a condition. */
  readonly certain: boolean;
}

/** One way through the conditions. The same key always gets the same answer. */
export class Choices {
  readonly made = new Map<string, Choice>();
  /** Set where the SQL rests on a guess, such as that a value of type `any` is no fragment. */
  guess: string | undefined;
  readonly #fixed: ReadonlyMap<string, number>;
  readonly #last: boolean;

  constructor(fixed: ReadonlyMap<string, number> = new Map(), last = false) {
    this.#fixed = fixed;
    this.#last = last;
  }

  choose<T>(key: string, options: readonly T[], certain = true): T {
    const count = options.length;
    const option = this.#fixed.get(key) ?? (this.#last ? count - 1 : 0);
    if (count > 1) this.made.set(key, { option, count, certain });
    return options[option] as T;
  }
}

/** Runs `work` for each way through the choices that it makes, apart from those that are `given`. */
export function explore<T>(work: (choices: Choices) => T, given = new Map<string, number>()): T[] {
  const results: T[] = [];
  const pending = [given];
  for (const fixed of pending) {
    if (pending.length > MAX_WAYS) return [...cover(work, false), ...cover(work, true)];
    const choices = new Choices(fixed);
    results.push(work(choices));
    const before = new Map(fixed);
    for (const [key, { count }] of choices.made) {
      if (fixed.has(key)) continue;
      for (let option = 1; option < count; option++) pending.push(new Map(before).set(key, option));
      before.set(key, 0);
    }
  }
  return results;
}

function cover<T>(work: (choices: Choices) => T, last: boolean): T[] {
  const results: T[] = [];
  const seen = new Set<string>();
  const pending = [new Map<string, number>()];
  for (const fixed of pending) {
    const choices = new Choices(fixed, last);
    results.push(work(choices));
    for (const [key, { option, count }] of choices.made) {
      if (seen.has(key)) continue;
      seen.add(key);
      for (let other = 0; other < count; other++) if (other !== option) pending.push(new Map(fixed).set(key, other));
    }
  }
  return results;
}
