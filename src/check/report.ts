/** A place in the user's source. Lines and columns count from 1, as editors do. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** One thing that will go wrong. `code` is the one that the call would fail with, where it would fail. */
export interface Problem extends Position {
  readonly code: string;
  readonly message: string;
}

/** A call or a class that could not be checked, or not in full. */
export interface Unchecked extends Position {
  readonly reason: string;
}

/** What a check of a project found. Files are absolute paths. */
export interface Report {
  readonly problems: Problem[];
  readonly unchecked: Unchecked[];
  /** How many calls were checked in full. */
  checked: number;
  /** How many classes were compared with their tables. */
  classes: number;
  /** What limits the check as a whole. */
  readonly warnings: string[];
}

/** Thrown where only running the program would tell. Its message is the reason to list. */
export class Unknowable extends Error {}
