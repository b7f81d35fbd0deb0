import * as first from './exceptions/5a79523.js';
import * as second from './exceptions/b8e633d.js';

/** Released tests that today's source fails on purpose. Any other difference from a release is a bug. */
export interface Exception {
  /** The path in the released commit, such as `test/scan/select.test.ts`. */
  readonly file: string;
  /**
   * The full name, as in `suite > test`, or a pattern for it. Every test that it matches must fail. Without `test`, the
   * whole file is left out, which also works for a `.test-d.ts` file.
   */
  readonly test?: string | RegExp;
  /** Lets the tests pass too. This is for tests whose outcome now depends on timing. */
  readonly mayPass?: true;
  readonly kind: 'corrected wrong result' | 'internal detail' | 'timing of schema changes' | 'lifted refusal';
  /** Why no correct program can depend on what the test expects. */
  readonly reason: string;
}

/**
 * A helper file of the released tests, in whose place they get today's file of the same path. If today's file imports a
 * helper that the release lacks, list that one too.
 */
export interface ReplacedHelper {
  readonly file: string;
  /** Why the tests check no less with today's file. */
  readonly reason: string;
}

export interface Release {
  /** The short hash, which also names the release's file in exceptions/ and its folder in uses/. */
  readonly name: string;
  readonly commit: string;
  readonly exceptions: readonly Exception[];
  readonly replacedHelpers: readonly ReplacedHelper[];
}

/** A program written against one of these commits must keep working. The oldest is first. */
export const RELEASES: readonly Release[] = [
  { name: '5a79523', commit: '5a79523010b9799d43fc2ff39583822c58eabbc4', ...first },
  { name: 'b8e633d', commit: 'b8e633d59640c875b3935e50c845ab0a154288aa', ...second },
];
