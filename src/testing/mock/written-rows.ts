// The rows of a write, on their way into the mock and back out of it.
import { assertRow, Misspelt, type WriteOptions } from '../../bulk/index.js';
import type { Call } from '../../connection/index.js';
import { Feed } from '../../copy/index.js';
import { type Class, defineKey, type Mapping, mappingOf, strayKeyCheck, valueAt } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import { scanAll } from '../../scan/index.js';
import { JSON_NULL } from '../../values/index.js';
import type { ReceivedWrite } from './expected.js';

type Fields = Record<string, unknown>;

/** Sets a field of an embedded object at any depth, making the objects that are missing on the way. */
function setAt(root: object, path: readonly string[], value: unknown, make: (path: string) => object): void {
  let parent = root as Fields;
  for (const [depth, key] of path.entries()) {
    const last = depth === path.length - 1;
    const next = last ? value : (valueAt(parent, [key]) ?? make(path.slice(0, depth + 1).join('.')));
    if (key in Object.prototype) defineKey(parent, key, next);
    else parent[key] = next;
    parent = next as Fields;
  }
}

/** What a row gives to a write, as a plain object. It is a copy, since a source may reuse one object for all rows. */
export function fieldsOf(target: Class | undefined, row: object): Fields {
  if (target === undefined) return Object.fromEntries(Object.entries(row).filter(([, value]) => value !== undefined));
  const { columns, embedded } = mappingOf(target);
  const absent = embedded.filter(({ path }) => valueAt(row, path) === null).map(({ path }) => path);
  const fields: Fields = {};
  for (const { path } of columns) {
    const value = valueAt(row, path);
    const nullParent = absent.find((parent) => parent.every((key, depth) => path[depth] === key));
    if (value !== undefined) setAt(fields, nullParent ?? path, value, () => ({}));
  }
  return fields;
}

/** Reads a write's source into `rows`, under the rules of a real COPY: a stop or a deadlock ends the wait for it. */
export async function drain(
  call: Extract<Call, { kind: 'write' }>,
  { rows, refused }: Pick<ReceivedWrite, 'rows' | 'refused'>,
  isContended: () => boolean,
  signal: AbortSignal | undefined,
): Promise<void> {
  const feed = new Feed(call.operation, call.rows);
  const checkKeys = call.target && strayKeyCheck(mappingOf(call.target));
  const misspelt = new Misspelt();
  let stopped = false;
  const read = async (): Promise<void> => {
    for (await feed.advance(); !feed.done && !stopped; await feed.advance()) {
      signal?.throwIfAborted();
      try {
        assertRow(feed.row, feed.index);
        if (call.operation !== 'bulkDelete') checkKeys?.(feed.row, feed.index);
        misspelt.release();
        rows.push(fieldsOf(call.target, feed.row));
      } catch (error) {
        if (!(error instanceof WriteError && (call.options as WriteOptions).onReject)) throw error;
        misspelt.holds({ row: feed.row, rowIndex: feed.index, error }, true);
        refused.set(feed.index, { row: feed.row, error });
        rows.push({});
      }
    }
    misspelt.end();
  };
  try {
    await feed.watch({ hasWaiters: isContended, signal }, read());
  } finally {
    stopped = true;
    await feed.close();
  }
}

function fillIn(instance: object, { columns, embedded }: Mapping, fields: Fields, stored: object): void {
  const make = (path: string): object =>
    new (embedded.find((each) => each.path.join('.') === path)?.target ?? Object)();
  for (const { name, path } of columns) {
    const value = valueAt(fields, path);
    if (value === undefined || Object.hasOwn(stored, name)) continue;
    setAt(instance, path, value === JSON_NULL ? null : value, make);
  }
}

/** The row that a write returns: the `stored` columns through the real mapping, and the other fields as they came. */
export function returnedRow(target: Class | undefined, fields: Fields, stored: object): object {
  if (target === undefined) return { ...fields, ...stored };
  const instance = Object.keys(stored).length === 0 ? new target() : (scanAll(target, { rows: [stored] })[0] as object);
  fillIn(instance, mappingOf(target), fields, stored);
  return instance;
}
