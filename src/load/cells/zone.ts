const DAY = 86_400_000;
/** Days whose offsets are remembered. */
const MAX_KEPT = 50_000;

/** A time zone. Times are milliseconds from 1970; a clock time is counted as if it were UTC. */
export interface Zone {
  /** How far the clocks are ahead of UTC at an instant. */
  offsetAt(instant: number): number;
  /** The offset, if it never changes. */
  readonly fixed?: number;
}

/** `+02`, `+0200`, `-03:30` or `+00:53:28` in milliseconds. */
function parseOffset(text: string): number | undefined {
  const [, sign, hours, minutes = 0, seconds = 0] = /^([+-])(\d\d?)(?::?([0-5]\d)(?::([0-5]\d))?)?$/.exec(text) ?? [];
  if (sign === undefined || Number(hours) > 15) return undefined;
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

/** The zone for `UTC`, an offset or a name such as `Europe/Berlin`. Not for `EST` or `IST`, which stand for several. */
export function zoneNamed(name: string): Zone | undefined {
  const fixed = /^(?:z|utc|gmt)$/i.test(name) ? 0 : parseOffset(name);
  if (fixed !== undefined) return { offsetAt: () => fixed, fixed };
  if (!name.includes('/')) return undefined;
  try {
    return regionalZone(new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' }));
  } catch {
    return undefined;
  }
}

function regionalZone(format: Intl.DateTimeFormat): Zone {
  const lookUp = (instant: number) =>
    parseOffset(format.format(instant).replace(/.*GMT/, '').replace('\u2212', '-')) ?? 0;
  const byDay = new Map<number, number>();
  const atMidnight = (day: number): number => {
    if (byDay.size > MAX_KEPT) byDay.clear();
    if (!byDay.has(day)) byDay.set(day, lookUp(day * DAY));
    return byDay.get(day) as number;
  };
  return {
    offsetAt(instant) {
      const day = Math.floor(instant / DAY);
      const offset = atMidnight(day);
      return offset === atMidnight(day + 1) ? offset : lookUp(instant);
    },
  };
}

/** The instants at which the zone's clocks show a time: none if they skip it, and two if they are set back over it. */
export function instantsAt(zone: Zone, clock: number): number[] {
  const before = zone.offsetAt(clock - DAY);
  const after = zone.offsetAt(clock + DAY);
  const offsets = before === after ? [before] : [before, after];
  return offsets.filter((offset) => zone.offsetAt(clock - offset) === offset).map((offset) => clock - offset);
}
