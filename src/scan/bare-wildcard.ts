import { isColumnList } from '../wildcard/index.js';

/** Adds the remedy to an error of a query that was given a `Wildcard` as a parameter, as the tag `sql` makes it. */
export function explainBareWildcard(error: unknown, values: readonly unknown[]): void {
  const at = values.findIndex(isColumnList);
  if (at >= 0 && error instanceof Error && error.name !== 'AbortError') {
    error.message += `\nThe parameter $${at + 1} is the text of a Wildcard(…). Inside sql\`…\`, write sql.wildcard(…).`;
  }
}
