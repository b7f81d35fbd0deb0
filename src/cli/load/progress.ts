import type { Progress } from '../../bulk/index.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 24;

export const count = (value: number): string => `${Math.round(value)}`.replace(/\B(?=(\d{3})+$)/g, ',');

function duration(seconds: number): string {
  const whole = Math.round(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return parts
    .slice(whole < 3600 ? 1 : 0)
    .map((part, at) => (at === 0 ? `${part}` : `${part}`.padStart(2, '0')))
    .join(':');
}

/** How far a load has come. `share` is that of the file's bytes, where its size is known. */
export interface Standing extends Progress {
  readonly share: number | undefined;
  readonly seconds: number;
}

/** The line that shows it, in at most `width` characters. */
export function progressLine({ rows, phase, share, seconds }: Standing, width: number): string {
  const facts = [`${count(rows)} rows`];
  if (phase !== 'sending') facts.push('merging', duration(seconds));
  else if (rows > 0) {
    facts.push(`${count(rows / seconds)} rows/s`);
    facts.push(share ? `${duration((seconds * (1 - share)) / share)} left` : duration(seconds));
  }
  const text = facts.join('  ');
  if (share === undefined) return text.slice(0, width);
  const percent = `${Math.floor(share * 100)}%`.padStart(4);
  const room = Math.min(BAR_WIDTH, width - 56);
  const filled = Math.floor(share * room);
  const bar = room < 5 ? '' : `[${'#'.repeat(filled)}${'-'.repeat(room - filled)}] `;
  return `${bar}${percent}  ${text}`.slice(0, width);
}

/** Keeps the line up to date until `stop`, also while the server works and reports nothing. */
export function showProgress(status: (line: (width: number) => string) => void, share: () => number | undefined) {
  const start = performance.now();
  let progress: Progress = { rows: 0, phase: 'sending' };
  const timer = setInterval(() => {
    const standing = { ...progress, share: share(), seconds: (performance.now() - start) / 1000 };
    status((width) => progressLine(standing, width));
  }, REDRAW_MS);
  return {
    update(next: Progress): void {
      progress = next;
    },
    stop(): void {
      clearInterval(timer);
      status(() => '');
    },
  };
}
