// What has to be known about another migration tool to read its folders and its table.
import { parseVersion } from '../version.js';

/** How a part of a file is to be run. */
export type Flag = 'no-transaction' | 'no-transaction-here' | 'background' | 'stop' | 'verbatim';

/** An `up` file may hold its down part too. */
export type FileRole = 'up' | 'down' | 'snapshot' | 'repeatable';

/** What a comment means to the runner. */
export interface Marker {
  /** The part that begins after it, if it divides the file. */
  readonly begins?: 'up' | 'down';
  /** `no-transaction` above the down part holds for both parts; `no-transaction-here` only for its own. */
  readonly flags?: readonly Flag[];
  /**
   * Set for the markers that the history's checksum leaves out. Stored checksums fix that list, so a marker that is
   * added must not have it.
   */
  readonly unsummed?: boolean;
  /** Why the file must not run, if the comment was meant for the tool and is not understood. */
  readonly doubt?: string;
}

/** A migration, as far as a tool's table may speak of it. */
export interface Subject {
  readonly version: string;
  readonly name: string;
  /** The name of its file, or of its own folder. Empty for a migration in code. */
  readonly entry: string;
  /** What the folder's journal calls it. */
  readonly journalId: string | undefined;
  readonly text: string;
}

/** One migration that a tool's table has as applied, or as begun. */
export interface ToolRecord {
  /** It is about the migration that has any of these keys. The first is shown to people. */
  readonly keys: readonly string[];
  /** Whether it stands for all lower versions too. Its first key is then a version. */
  readonly andBelow?: boolean;
  readonly failed?: boolean;
  /** Whether it is usual for it to match no file. */
  readonly mayBeStale?: boolean;
}

/** A row of a tool's table, with every value as text. */
export type ToolRow = Readonly<Record<string, string | null>>;

/** A tool's table. Its name can be configured, so it is known by its columns wherever they say enough. */
export interface ToolHistory {
  readonly columns: readonly string[];
  /** Whether it has no other columns. */
  readonly exact?: boolean;
  /** Further columns to read, if it has them. */
  readonly anyOf?: readonly RegExp[];
  /** A pattern is also given to the server, and ignores case. */
  readonly table?: string | RegExp;
  /** Why the version that it gives is never to be taken on trust. */
  readonly doubt?: string;
  /** A schema of its own, which is not on the search path. */
  readonly schema?: string;
  readonly read: (rows: readonly ToolRow[]) => ToolRecord[];
  readonly keysOf: (migration: Subject) => string[];
}

/** A layout with a folder for each migration. */
export interface FolderLayout {
  readonly up: string;
  readonly down: string;
  /** A file beside the folders that only this tool writes. */
  readonly sign?: string;
  /** The tool runs them in the order of these strings, not of their numbers. */
  readonly sortKey: (folder: string) => string;
  /** A folder's name without what the tool adds to the version. */
  readonly stemOf?: (folder: string) => string;
}

/** A place in a file that the tool would have filled in. */
export interface Template {
  readonly offset: number;
  /** Whether it matters even inside a comment. */
  readonly inComments?: boolean;
  /** Its name, if it is a placeholder that pgstruct fills in when it has a value. */
  readonly placeholder?: string | undefined;
}

/** What a tool's file of settings says about one migration. */
export interface FileSettings {
  readonly flags: readonly Flag[];
  /** Why the migration must not run. */
  readonly doubt?: string | undefined;
}

/** Everything but the name and the table is optional: a tool has what sets it apart. */
export interface Tool {
  readonly name: string;
  /** Gets a `--` comment in lower case, without its dashes and with single spaces. */
  readonly readComment?: (text: string, afterSql: boolean) => Marker | undefined;
  /** A comment, in the same form, that ends a statement even if no semicolon does. */
  readonly breakpoint?: RegExp;
  /** Whether a file may hold one pair of up and down parts after another. */
  readonly severalPairs?: boolean;
  /** Whether it takes a migration with nothing in it. */
  readonly allowsBlank?: boolean;
  readonly findTemplates?: (text: string) => Template[];

  /** The names of its files, where few others name theirs so. */
  readonly fileName?: RegExp;
  /** Reads such a name, if the common conventions do not. */
  readonly readFileName?: (name: string) => { version: string; name: string; role: FileRole } | undefined;
  /** Why a file of the tool's that is no migration cannot be followed. */
  readonly explainFile?: (name: string) => string | undefined;
  /** Whether a folder with these names and texts is the tool's, and so each of its files. */
  readonly ownsFolder?: (names: readonly string[], texts: readonly string[]) => boolean;
  /** Whether its files may lie in subfolders that are named for versions. */
  readonly nested?: boolean;
  readonly folders?: FolderLayout;
  /** A file that lists the migrations in their order. `read` throws if it cannot. */
  readonly journal?: { readonly path: string; readonly read: (text: string) => { file: string; id: string }[] };
  /** A file beside a migration's that says how to run it. */
  readonly settings?: { readonly nameFor: (file: string) => string; readonly read: (text: string) => FileSettings };

  readonly history: ToolHistory;
}

/** The marker for `up` or `down`. The `options` of sql-migrate and dbmate are taken after any tool's marker. */
export function begins(word: string, options = ''): Marker {
  const outside = /notransaction|transaction:false/.test(options);
  return { begins: word === 'up' ? 'up' : 'down', flags: outside ? ['no-transaction-here'] : [] };
}

/** Each match of a global pattern, as a template. */
export function templatesAt(text: string, pattern: RegExp, inComments = false): Template[] {
  return [...text.matchAll(pattern)].map(({ index }) => ({ offset: index, inComments }));
}

/** The key of a migration for the tools whose version is the digits that a file's name begins with. */
export function leadingNumber({ entry, version }: Subject): string[] {
  return [parseVersion(/^\d+/.exec(entry)?.[0] ?? '') ?? version];
}

/** The record of a version, or none if the value is no version. */
export function recordOf(value: string | null | undefined, more: Omit<ToolRecord, 'keys'> = {}): ToolRecord[] {
  const version = parseVersion(value ?? '');
  return version === undefined ? [] : [{ keys: [version], ...more }];
}

/** Of a table that logs every change, the last row about each thing. `order` names a numeric column. */
export function lastRows(rows: readonly ToolRow[], order: string, about: (row: ToolRow) => unknown): ToolRow[] {
  const sorted = rows.toSorted((a, b) => Number(a[order]) - Number(b[order]));
  return [...new Map(sorted.map((row) => [about(row), row])).values()];
}
