import type { MappedColumn } from '../decorators/index.js';
import { type PgType, type Scanner, scanners } from '../values/index.js';
import { valueKind } from './value-kind.js';

/** A field whose declared type is not what its column reads as. */
export interface Mismatch {
  readonly declared: string;
  readonly produced: string;
  /** Whole sentences. */
  readonly remedy: string;
}

/** The types that say something certain about a value, by the constructor that the compiler records for them. */
const BUILT_IN = new Map<unknown, string>([
  [Boolean, 'boolean'],
  [Number, 'number'],
  [BigInt, 'bigint'],
  [String, 'string'],
  [Date, 'Date'],
  [Buffer, 'Buffer'],
  [Uint8Array, 'Buffer'],
  [Array, 'array'],
]);

const SCANNED = new Map<Scanner<unknown>, string>([
  [scanners.text, 'string'],
  [scanners.bigint, 'bigint'],
  [scanners.number, 'number'],
]);

const JSON_KINDS = ['boolean', 'number', 'string', 'array'];

/**
 * Compares a field's `design:type` with what its column will give. Finds nothing where either is unknown: compilers
 * record `Object` for interfaces and most unions, and a user's scanner may give anything.
 */
export function typeMismatch(designType: unknown, column: MappedColumn, type: PgType): Mismatch | undefined {
  if (typeof designType !== 'function' || designType === Object || designType === Function) return undefined;
  const builtIn = BUILT_IN.get(designType);
  const declared = builtIn ?? designType.name;
  const kind = valueKind(type);
  const differs = (produced: string, remedy = `Declare it as ${produced === 'array' ? 'an array' : produced}.`) =>
    builtIn === produced ? undefined : { declared, produced, remedy };

  if (kind === 'array') return differs('array');
  if (column.scanner) {
    const scanned = SCANNED.get(column.scanner);
    return scanned === undefined ? undefined : differs(scanned);
  }
  const target = column.composite?.() ?? column.json?.target?.();
  if (target) {
    // Another class of the same shape is as good to TypeScript, and JSON may hold an array of them.
    const fits = builtIn === undefined || designType === target || (kind === 'json' && builtIn === 'array');
    return fits ? undefined : differs(target.name);
  }
  if (kind === 'json') {
    if (builtIn !== undefined && JSON_KINDS.includes(builtIn)) return undefined;
    const isOwnClass = builtIn === undefined && designType !== Map && designType !== Set;
    return differs('plain JSON', isOwnClass ? `Use @Json(() => ${declared}).` : 'Give it a scanner that makes one.');
  }
  const numeric = ['number', 'bigint'].includes(declared) && ['number', 'string'].includes(kind);
  return differs(kind, `Declare it as ${kind}, or give it ${numeric ? `scanners.${declared}` : 'a scanner'}.`);
}
