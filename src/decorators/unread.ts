// A query may leave out a field that has an initial value. The instance then holds a value that nobody read or chose,
// and remembers that, out of sight, so that a write does not take it for a change.
import { PrivateFields } from '../values/index.js';
import { mappingOf } from './mapping.js';
import type { Class, MappedColumn } from './types.js';
import { valueAt } from './value-at.js';

class Unread extends PrivateFields {
  readonly #columns: readonly MappedColumn[];
  readonly #values: readonly unknown[];

  constructor(instance: object, columns: readonly MappedColumn[]) {
    super(instance);
    this.#columns = columns;
    this.#values = columns.map(({ path }) => valueAt(instance, path));
  }

  static isOn(instance: object): boolean {
    return #columns in instance;
  }

  static of(instance: object): string[] | undefined {
    if (!(#columns in instance)) return undefined;
    const values = instance.#values;
    return instance.#columns
      .filter(({ path }, at) => values[at] !== undefined && Object.is(valueAt(instance, path), values[at]))
      .map(({ field }) => field);
  }
}

/** Gives what marks the instances of a query that fills only the fields `isRead` accepts, if they need a mark. */
export function unreadMarker(
  target: Class,
  isRead: (path: readonly string[]) => boolean,
): ((instance: object) => void) | undefined {
  const { columns } = mappingOf(target);
  const left = columns.filter(({ path, readOnly }) => !readOnly && !isRead(path));
  if (left.length === 0) return undefined;
  const fresh = new target();
  // An embedded object may be made by the reader, with initial values of its own.
  const unread = left.filter(({ path }) => path.length > 1 || valueAt(fresh, path) !== undefined);
  if (unread.length === 0) return undefined;
  return (instance) => {
    // A constructor may give the same object again.
    if (!Unread.isOn(instance)) new Unread(instance, unread);
  };
}

/** The fields of a row that still hold an initial value which its query did not replace. */
export function unreadFields(row: object): readonly string[] | undefined {
  return Unread.of(row);
}
