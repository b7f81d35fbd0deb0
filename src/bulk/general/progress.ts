import type { Progress } from '../types.js';

/** Reports a write's progress. */
export type Report = (rows: number, phase: Progress['phase']) => void;

const PHASES: readonly Progress['phase'][] = ['sending', 'merging', 'done'];

/** Passes on only what is ahead of the last report, so that a retry does not move a progress bar back. */
export function progressTo(onProgress: ((progress: Progress) => void) | undefined): Report {
  let last: Progress = { rows: 0, phase: 'sending' };
  return (rows, phase) => {
    const step = PHASES.indexOf(phase) - PHASES.indexOf(last.phase);
    if (onProgress === undefined || step < 0 || (step === 0 && rows <= last.rows)) return;
    last = { rows, phase };
    onProgress({ rows, phase });
  };
}
