import { invalidArgument } from '../errors.js';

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

/** The same string for versions that are equal, as 1.2 and 1.2.0 are. */
export function versionKey(version: string): string {
  return version.replace(/(\.0)+$/, '');
}

/** Orders by number, part by part. */
export function compareVersions(a: string, b: string): number {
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
