import { type PgType, ValueError } from '../../values/index.js';
import type { FileOptions } from '../types.js';
import { type Zone, zoneNamed } from './zone.js';

/** Turns a cell's text into a value for the column's encoder that means exactly the same, or throws a `ValueError`. */
export type CellReader = (text: string) => unknown;

/** How the session writes `money`. */
export interface MoneyFormat {
  readonly scale: number;
  readonly decimal: string;
  readonly symbol: string;
}

/** A range or multirange type. */
export interface RangeType {
  readonly bound: PgType;
  readonly isMultiple: boolean;
}

/** What is known of how the file spells its values. */
export interface Conventions {
  readonly decimal?: '.' | ',' | undefined;
  /** Whether the file looks like one from a country where `1.234` is a thousand and more. */
  readonly pointMayGroup?: boolean | undefined;
  readonly dateOrder?: 'DMY' | 'MDY' | undefined;
  readonly zone?: Zone | undefined;
  /** The one way in which the column's dates are written. */
  readonly format?: { toIso(cell: string): string } | undefined;
  readonly money?: MoneyFormat | undefined;
  /** Whether the server reads `\377` as one byte of a `"char"`, as it does from PostgreSQL 15 on. */
  readonly octalChars?: boolean | undefined;
  /** Those that are not built in, by OID. */
  readonly ranges?: ReadonlyMap<number, RangeType> | undefined;
}

/** What the options say for all columns. */
export function conventionsOf({ decimal, dateOrder, timeZone }: FileOptions): Conventions {
  return { decimal, dateOrder, zone: timeZone === undefined ? undefined : zoneNamed(timeZone) };
}

/** A cell that casts doubt on cells which were taken before it. It fails the load, and is never a reject. */
export class Contradiction extends ValueError {}

export function ambiguous(reason: string, remedy: string): ValueError {
  return new ValueError('AMBIGUOUS_VALUE', reason, remedy);
}

export function unreadable(reason: string, remedy?: string): ValueError {
  return new ValueError('MALFORMED_VALUE', reason, remedy);
}

export function wouldRound(reason: string): ValueError {
  return new ValueError('PRECISION_LOSS', reason, 'Round it in the file, or widen the column.');
}
