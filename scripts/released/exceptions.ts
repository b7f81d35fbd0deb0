/** Released tests that today's source fails on purpose. */
export interface Exception {
  /** The path in the released commit, such as `test/scan/select.test.ts`. */
  readonly file: string;
  /** The full name, as in `suite > test`, or a pattern for it. Every test that it matches must fail. */
  readonly test: string | RegExp;
  readonly kind: 'corrected wrong result' | 'internal detail';
  /** Why no correct program can depend on what the test expects. */
  readonly reason: string;
}

/** Keep it short: any other difference from the release is a bug. */
export const EXCEPTIONS: readonly Exception[] = [];
