import { invalidArgument } from '../errors.js';

const REPEATABLE = 'R__';

/** The target that lies before every migration, even one with version 0. */
export const BEFORE_ALL = '0';

/** The target that is version 0 itself. */
export const VERSION_ZERO = '0.0';

/** What stands for the version of a repeatable migration. */
export function repeatableVersion(name: string): string {
  return REPEATABLE + name;
}

/** Whether a version is that of a repeatable migration. */
export function isRepeatable(version: string): boolean {
  return version.startsWith(REPEATABLE);
}

/** A version without `v` and leading zeros, or `undefined` if the text is none. */
export function parseVersion(text: string): string | undefined {
  const digits = /^v?(\d+(?:\.\d+)*)$/i.exec(text)?.[1];
  return digits?.split('.').map(BigInt).join('.');
}

/** Reads a version that a caller gave. `what` begins the error's sentence. */
export function requireVersion(value: unknown, what: string): string {
  // As a number, 1.10 is 1.1, and a timestamp in nanoseconds is rounded.
  const exact = typeof value === 'string' || typeof value === 'bigint' || Number.isSafeInteger(value);
  const version = exact ? parseVersion(String(value)) : undefined;
  if (version !== undefined) return version;
  throw invalidArgument(`${what} must be a version: a whole number such as 7, or a string such as "1.2.10".`);
}

/** Reads a `to`. Only a plain 0 is before everything: `'0000'` is how a file spells version 0. */
export function requireTarget(value: unknown, what: string): string {
  const version = requireVersion(value, what);
  if (versionKey(version) !== '0') return version;
  return String(value) === BEFORE_ALL ? BEFORE_ALL : VERSION_ZERO;
}

/** The same string for versions that are equal, as 1.2 and 1.2.0 are. */
export function versionKey(version: string): string {
  return isRepeatable(version) ? version : version.replace(/(\.0)+$/, '');
}

/** Orders by number, part by part. Repeatable migrations come last, by name, in which `_` counts as a space. */
export function compareVersions(a: string, b: string): number {
  if (isRepeatable(a) || isRepeatable(b)) {
    const [one, other] = [a.replaceAll('_', ' '), b.replaceAll('_', ' ')];
    return one === other ? 0 : one < other ? -1 : 1;
  }
  const left = a.split('.');
  const right = b.split('.');
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const difference = BigInt(left[index] ?? 0) - BigInt(right[index] ?? 0);
    if (difference !== 0n) return difference < 0n ? -1 : 1;
  }
  return 0;
}

/** A sorted copy. */
export function inVersionOrder<T extends { readonly version: string }>(items: readonly T[]): T[] {
  return items.toSorted((a, b) => compareVersions(a.version, b.version));
}

/** A look-up by version. */
export function indexByVersion<T extends { readonly version: string }>(
  items: readonly T[],
): (version: string) => T | undefined {
  const index = new Map(items.map((item) => [versionKey(item.version), item]));
  return (version) => index.get(versionKey(version));
}
