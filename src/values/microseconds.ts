// A Date holds milliseconds and a timestamp microseconds. The rest stays with the Date that was read, out of sight.
import { sharedValue } from '../shared.js';
import { PrivateFields } from './private-fields.js';

class OwnMicroseconds extends PrivateFields {
  readonly #time: number;
  readonly #rest: number;

  constructor(date: Date, time: number, rest: number) {
    super(date);
    this.#time = time;
    this.#rest = rest;
  }

  static of(date: object, time: number): number {
    return #rest in date && date.#time === time ? date.#rest : 0;
  }
}

// Only the class that has set a private field can read it.
const Microseconds = sharedValue('microseconds', OwnMicroseconds);

/** An ordinary Date at `time`, which remembers `rest` further microseconds. */
export function preciseDate(time: number, rest: number): Date {
  const date = new Date(time);
  if (rest !== 0) new Microseconds(date, time, rest);
  return date;
}

/** The microseconds past `time` that a value was read with: 0 unless it is a Date of ours that still has that time. */
export function microsecondsOf(value: unknown, time: number): number {
  return typeof value === 'object' && value !== null ? Microseconds.of(value, time) : 0;
}
