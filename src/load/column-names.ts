// From headers to the names of columns.
import { MAX_IDENTIFIER_BYTES } from '../sql/index.js';
import type { FileOptions } from './types.js';

const SYSTEM_COLUMNS = new Set(['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid']);
const LETTERS: Readonly<Record<string, string>> = { ß: 'ss', æ: 'ae', œ: 'oe', ø: 'o', ł: 'l', đ: 'd', ı: 'i' };

/** What reading a file needs to know of its destination. */
export interface Names {
  /** Whether a header names anything. */
  knows(header: string): boolean;
  /** Whether a header names an embedded object. */
  embeds(header: string): boolean;
}

/** A name without what does not count: case, spaces, hyphens, underscores, dots and invisible characters. */
export function fold(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_.\p{Pd}\p{Cf}]/gu, '');
}

/** The words of a header in lower case, joined by underscores. Latin letters lose their accents. */
function snakeCase(header: string): string {
  return header
    .normalize('NFKD')
    .replace(/(?<=[a-z])\p{M}+|\p{Cf}|['’]/giu, '')
    .normalize('NFC')
    .replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=[\p{Lu}\d])(?=\p{Lu}\p{Ll}{2})/gu, '_')
    .toLowerCase()
    .replace(/[ßæœøłđı]/g, (letter) => LETTERS[letter] as string)
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, '_')
    .replace(/^_|_$/g, '');
}

/** `fold` that also drops accents and punctuation, so that `Temp (°C)` finds `temp_c`. */
export function foldLoosely(name: string): string {
  return snakeCase(name).replaceAll('_', '') || name;
}

function withSuffix(name: string, suffix: string): string {
  const characters = [...name].slice(0, MAX_IDENTIFIER_BYTES);
  while (Buffer.byteLength(characters.join('') + suffix) > MAX_IDENTIFIER_BYTES) characters.pop();
  return characters.join('') + suffix;
}

/**
 * Distinct names for the columns of a new table, one for each header. `chosen` gives the name that the user chose for
 * a header, or `null` for one that gets no column.
 */
export function columnNames(
  headers: readonly string[],
  chosen: (header: string, index: number) => string | null | undefined,
): (string | null)[] {
  const wanted = headers.map((header, at) => {
    const name = snakeCase(header).replace(/^\d/, '_$&') || `column_${at + 1}`;
    return withSuffix(SYSTEM_COLUMNS.has(name) ? `${name}_` : name, '');
  });
  const names = headers.map(chosen);
  const taken = new Set(names);
  // A header that is a fit name as it stands keeps it.
  for (const [at, name] of wanted.entries()) {
    if (names[at] !== undefined || name !== headers[at] || taken.has(name)) continue;
    names[at] = name;
    taken.add(name);
  }
  return wanted.map((name, at) => {
    if (names[at] !== undefined) return names[at];
    let free = name;
    for (let count = 2; taken.has(free); count++) free = withSuffix(name, `_${count}`);
    taken.add(free);
    return free;
  });
}

/** What the option `columns` says of a header: a name, `null` to pass it over, or nothing. */
export function renamer(columns: Readonly<Record<string, string | null>> = {}) {
  const exact = new Map(Object.entries(columns));
  const folded = new Map([...exact].map(([header, name]) => [fold(header), name]));
  return (header: string) => (exact.has(header) ? exact.get(header) : folded.get(fold(header)));
}

/** `renamer` by position. A field takes only the first column that has no header, and `header` passes all such over. */
export function headerRenamer(header: readonly string[], options: FileOptions) {
  const renamed = renamer(options.columns);
  return (name: string, index: number) => {
    if (name !== '') return renamed(name);
    if (options.header) return null;
    return renamed('') && index > header.indexOf('') ? undefined : renamed('');
  };
}
