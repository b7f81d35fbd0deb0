const scratch = new DataView(new ArrayBuffer(8));
/** The powers of ten that a double holds exactly. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/**
 * The number that the server's text for this float4 parses to: 0.1, not 0.10000000149011612. The server prints
 * the shortest decimal that is strictly nearer to the float than to its neighbours, and of those the nearest.
 */
export function shortestFloat4(value: number): number {
  if (value < 0) return -shortestFloat4(-value);
  if (!Number.isFinite(value) || (value <= 2 ** 24 && Number.isInteger(value))) return value;

  scratch.setFloat32(0, value);
  const bits = scratch.getInt32(0);
  scratch.setInt32(0, bits - 1);
  const low = (scratch.getFloat32(0) + value) / 2;
  scratch.setInt32(0, bits + 1);
  const high = (Math.min(scratch.getFloat32(0), 2 ** 128) + value) / 2;

  // The first step is wider than the interval, so a multiple of it that lies inside is the only one, and shortest.
  for (let exponent = Math.floor(Math.log10(high - low)) + 1; ; exponent--) {
    const scaled = scale(value, -exponent);
    const below = Math.floor(scaled);
    const belowFits = compare(below, exponent, low) > 0;
    const aboveFits = compare(below + 1, exponent, high) < 0;
    if (belowFits && aboveFits) {
      const side = compare(below * 10 + 5, exponent - 1, value);
      return decimal(side > 0 || (side === 0 && below % 2 === 0) ? below : below + 1, exponent);
    }
    if (belowFits || aboveFits) return decimal(belowFits ? below : below + 1, exponent);
  }
}

/** `value × 10^exponent`, correctly rounded while the power of ten is exact. */
function scale(value: number, exponent: number): number {
  const power = POWERS_OF_TEN[Math.abs(exponent)] ?? 10 ** Math.abs(exponent);
  return exponent < 0 ? value / power : value * power;
}

/** The double nearest to `digits × 10^exponent`. */
function decimal(digits: number, exponent: number): number {
  return Math.abs(exponent) < POWERS_OF_TEN.length ? scale(digits, exponent) : Number(`${digits}e${exponent}`);
}

/** The exact sign of `digits × 10^exponent - other`, for a positive `other`. */
function compare(digits: number, exponent: number, other: number): number {
  const difference = decimal(digits, exponent) - other;
  if (difference !== 0) return difference;
  // Equal as doubles, which may hide a difference. Every float4, and every midpoint of two, is a multiple of 2^-150.
  const left = (BigInt(digits) << 150n) * 10n ** BigInt(Math.max(exponent, 0));
  const right = BigInt(other * 2 ** 150) * 10n ** BigInt(Math.max(-exponent, 0));
  return Number(left - right);
}
