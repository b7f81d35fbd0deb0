// Number() and a look at the digits of its result take a third of the time of a file that is full of floats.

const POWERS = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));
/** Splits a double into two halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;
const MARGIN = 1e-6;

/** `whole + rest - a * b`, where the product is close to `whole`, without the product's rounding (Dekker). */
function residual(whole: number, rest: number, a: number, b: number): number {
  const product = a * b;
  const aHigh = a * SPLITTER - (a * SPLITTER - a);
  const bHigh = b * SPLITTER - (b * SPLITTER - b);
  const aLow = a - aHigh;
  const bLow = b - bHigh;
  const lost = aHigh * bHigh - product + aHigh * bLow + aLow * bHigh + aLow * bLow;
  return whole - product + rest - lost;
}

/**
 * The double nearest to a text such as `-12.5`, if that double rounds back to the same digits. NaN if it does not, if
 * that is too close to call, or if the text has another form or more than 17 digits.
 */
export function exactDouble(text: string): number {
  const { length } = text;
  const first = text.charCodeAt(0) === 0x2d ? 1 : 0;
  let high = 0;
  let low = 0;
  let lowDigits = 0;
  let point = -1;
  for (let at = first; at < length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit === -2 && point < 0 && at > first) point = at;
    else if (digit < 0 || digit > 9) return Number.NaN;
    else if (high < 1e8) high = high * 10 + digit;
    else if (++lowDigits > 8) return Number.NaN;
    else low = low * 10 + digit;
  }
  const scale = POWERS[point < 0 ? 0 : length - point - 1];
  if (scale === undefined || length === first) return Number.NaN;
  // Below 10^9 times 5^8, and a power of two: exact.
  const whole = high * (POWERS[lowDigits] as number);
  let value = (whole + low) / scale;
  if (lowDigits > 6) {
    const step = residual(whole, low, value, scale) / scale;
    if (value + step * (1 - MARGIN) !== value + step * (1 + MARGIN)) return Number.NaN;
    value += step;
    if (Math.abs(residual(whole, low, value, scale)) > 0.5 - MARGIN) return Number.NaN;
  }
  return first === 1 ? -value : value;
}
