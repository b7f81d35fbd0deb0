// The proleptic Gregorian calendar, which PostgreSQL and Date share. Years are astronomical: 0 is 1 BC.
// Counting years from March puts the leap day last, and 400 years are always the same number of days.

const DAYS_PER_400_YEARS = 146_097;
/** From 0000-03-01 to 1970-01-01. */
const DAYS_BEFORE_1970 = 719_468;

const TWO_DIGITS = Array.from({ length: 100 }, (_, value) => `${value}`.padStart(2, '0'));

/** The first day of the year 1, counted from 1970-01-01. Days before it are BC. */
export const FIRST_DAY_AD = -719_162;

/** Days from 1970-01-01. Unlike `Date.UTC`, it takes the years 0 to 99 as they are and has no upper limit. */
export function dayNumber(year: number, month: number, day: number): number {
  const marchYear = month <= 2 ? year - 1 : year;
  const cycle = Math.floor(marchYear / 400);
  const yearOfCycle = marchYear - cycle * 400;
  const dayOfYear = Math.floor((153 * (month <= 2 ? month + 9 : month - 3) + 2) / 5) + day - 1;
  return cycle * DAYS_PER_400_YEARS + daysBefore(yearOfCycle) + dayOfYear - DAYS_BEFORE_1970;
}

/** A day as `2024-03-10`. A year BC is given as PostgreSQL counts it, and the caller appends ` BC`. */
export function dayText(days: number): string {
  const cycle = Math.floor((days + DAYS_BEFORE_1970) / DAYS_PER_400_YEARS);
  const dayOfCycle = days + DAYS_BEFORE_1970 - cycle * DAYS_PER_400_YEARS;
  let yearOfCycle = Math.min(Math.floor(dayOfCycle / 365), 399);
  if (daysBefore(yearOfCycle) > dayOfCycle) yearOfCycle--;
  const dayOfYear = dayOfCycle - daysBefore(yearOfCycle);
  const monthFromMarch = Math.floor((5 * dayOfYear + 2) / 153);
  const day = dayOfYear - Math.floor((153 * monthFromMarch + 2) / 5) + 1;
  const month = monthFromMarch < 10 ? monthFromMarch + 3 : monthFromMarch - 9;
  const year = cycle * 400 + yearOfCycle + (month <= 2 ? 1 : 0);
  const yearText = year >= 1000 ? `${year}` : `${year < 1 ? 1 - year : year}`.padStart(4, '0');
  return `${yearText}-${TWO_DIGITS[month]}-${TWO_DIGITS[day]}`;
}

/** Milliseconds since midnight as `02:30:00.000`. */
export function clockText(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  const minutes = Math.floor(seconds / 60);
  const clock = `${TWO_DIGITS[Math.floor(minutes / 60)]}:${TWO_DIGITS[minutes % 60]}:${TWO_DIGITS[seconds % 60]}`;
  return `${clock}.${Math.floor((milliseconds % 1000) / 100)}${TWO_DIGITS[milliseconds % 100]}`;
}

function daysBefore(yearOfCycle: number): number {
  return yearOfCycle * 365 + Math.floor(yearOfCycle / 4) - Math.floor(yearOfCycle / 100);
}
