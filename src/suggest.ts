import { distance } from 'fastest-levenshtein';

const fold = (name: string): string => name.toLowerCase().replaceAll('_', '');

/** The candidate that `name` is most likely a misspelling of, if any is close. Case and underscores count least. */
export function nearMatch(name: string, candidates: Iterable<string>): string | undefined {
  const folded = fold(name);
  let best: string | undefined;
  let bestDistance = Math.max(1, Math.ceil(folded.length / 3)) + 1;
  for (const candidate of candidates) {
    const apart = distance(folded, fold(candidate));
    if (apart < bestDistance && apart < folded.length) {
      best = candidate;
      bestDistance = apart;
    }
  }
  return best;
}

/** ` Did you mean "x"?` with its leading space, or nothing when no candidate is close. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const match = nearMatch(name, candidates);
  return match === undefined ? '' : ` Did you mean "${match}"?`;
}
