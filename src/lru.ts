/** A map that forgets its least recently used entry once it holds `capacity`. */
export class Lru<Key, Value> {
  readonly #entries = new Map<Key, { readonly value: Value; usedAt: number }>();
  readonly #capacity: number;
  #clock = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** It leaves the map as it is, since moving an entry would cost more than all else that a hit does. */
  get(key: Key): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry) entry.usedAt = ++this.#clock;
    return entry?.value;
  }

  /** Gives the key's value, which is made and kept if there is none. */
  ensure(key: Key, make: () => Value): Value {
    let value = this.get(key);
    if (value === undefined) {
      value = make();
      this.set(key, value);
    }
    return value;
  }

  /** Gives the value that had to make room, if one did. */
  set(key: Key, value: Value): Value | undefined {
    this.#entries.set(key, { value, usedAt: ++this.#clock });
    if (this.#entries.size <= this.#capacity) return undefined;
    let [oldest, oldestAt] = [key, this.#clock];
    this.#entries.forEach(({ usedAt }, each) => {
      if (usedAt < oldestAt) [oldest, oldestAt] = [each, usedAt];
    });
    return this.take(oldest);
  }

  /** Removes an entry and gives its value. */
  take(key: Key): Value | undefined {
    const entry = this.#entries.get(key);
    this.#entries.delete(key);
    return entry?.value;
  }

  /** Removes all entries and gives their values. */
  takeAll(): Value[] {
    const values = Array.from(this.#entries.values(), ({ value }) => value);
    this.#entries.clear();
    return values;
  }
}
