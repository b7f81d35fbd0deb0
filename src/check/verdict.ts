// From the faults of each way through a call's conditions to what is reported.
import { type Choices, type Place, placeOf, type Refusal } from './source/index.js';

export interface Finding {
  readonly place: Place;
  readonly code: string;
  readonly message: string;
}

export const findingOf = ({ node, code, message }: Refusal): Finding => ({ place: placeOf(node), code, message });

/** What is wrong with a call, and why it could not be checked in full. */
export interface Verdict {
  readonly findings: readonly Finding[];
  readonly gap: string | undefined;
}

/** What came of one way. */
export interface Outcome {
  readonly choices: Choices;
  readonly findings: readonly Finding[];
  /** Whether its check ended at the first finding, which may hide others. */
  readonly stopped?: boolean;
  /** Why it was not checked in full. */
  readonly gap?: string | undefined;
}

export type Judged = Omit<Outcome, 'choices'>;

// The number of a parameter depends on the fragments before it.
const keyOf = ({ place, code, message }: Finding): string =>
  [place.file.fileName, place.offset, code, message.replace(/\$\d+/g, '')].join();

/**
 * Conditions may depend on each other in ways that the source does not show, so that some ways are never taken. A
 * finding is reported only if it comes on every way, or on every way through one branch.
 */
export function verdictOn(outcomes: readonly Outcome[]): Verdict {
  const keys = outcomes.map(({ findings }) => new Set(findings.map(keyOf)));
  const reported = new Map<string, Finding>();
  let gap = outcomes.find((outcome) => outcome.gap)?.gap;
  const judged = new Set<string>();
  for (const finding of outcomes.flatMap(({ findings }) => findings)) {
    const key = keyOf(finding);
    if (judged.has(key)) continue;
    judged.add(key);
    const sound = outcomes.filter(({ stopped }, at) => !stopped && !keys[at]?.has(key));
    const branches = outcomes.flatMap(({ choices }, at) => (keys[at]?.has(key) ? [...choices.made] : []));
    const isSure =
      sound.length === 0 ||
      branches.some(
        ([name, { option, certain }]) =>
          certain && !sound.some(({ choices }) => choices.made.get(name)?.option === option),
      );
    if (isSure) reported.set(key, finding);
    else gap ??= `It is wrong only if its conditions meet in a certain way: ${finding.message}`;
  }
  return { findings: [...reported.values()], gap };
}
