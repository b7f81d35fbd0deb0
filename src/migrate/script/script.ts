import type { Tool } from '../tools/index.js';

/** A reason not to run a script, and the place in its source that gives it. */
export interface Doubt {
  readonly offset: number;
  readonly reason: string;
}

/** The SQL for one direction. */
export interface Script {
  /** The file's path, or a label for SQL that has no file. */
  readonly label: string;
  /** The whole text that it is part of, for telling lines and columns. */
  readonly source: string;
  /** `source` up to the part's end, with all that is not the part's SQL turned into spaces. Offsets stay the same. */
  readonly sql: string;
  /** The part alone, without markers, directives and space that means nothing: what is compared and stored. */
  readonly content: string;
  /** Whether a transaction is asked for. Statements that cannot run in one may yet overrule that. */
  readonly transaction: boolean;
  /** For a file with several pairs: what runs in place of `sql`, in this order. */
  readonly pairs?: readonly Script[];
  readonly direction: 'up' | 'down';
  /** The other tools that it was written for. */
  readonly tools: readonly Tool[];
  /** Whether it may commit on the way, as the other tools allow. */
  readonly mayCommit: boolean;
  /** Whether its author has said that what looks like a template or a divider is plain SQL. */
  readonly verbatim: boolean;
  /** The values given for its placeholders, by their names in lower case. */
  readonly placeholders?: ReadonlyMap<string, string> | undefined;
  /** Raised only when it is about to run, so that a database that has it already is not held up. */
  readonly doubt?: Doubt | undefined;
}

/** Whether it has nothing in it, and was written for a tool that takes that for a migration that does nothing. */
export function isBlankByDesign({ content, tools }: Script): boolean {
  return content === '' && tools.length > 0 && tools.every((tool) => tool.allowsBlank);
}

/** A script from the down SQL that the history has stored. */
export function storedScript(sql: string, label: string, transaction: boolean): Script {
  const trusted = { tools: [], mayCommit: true, verbatim: true };
  return { label, source: sql, sql, content: sql, transaction, direction: 'down', ...trusted };
}
