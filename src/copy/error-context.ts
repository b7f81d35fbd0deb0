/** Where in its data a COPY failed. */
export interface CopyPosition {
  /** Counted from 1. */
  readonly line: number;
  readonly column: string | undefined;
}

const literally = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/**
 * Reads `COPY users, line 3, column age: "x"` from an error's context, which is all that the server says of it. The
 * words are translated, but in every translation the table comes first, then the line, then the column.
 */
export function copyPosition(
  context: string | undefined,
  table: string,
  columns: readonly string[],
): CopyPosition | undefined {
  const entry = new RegExp(`^(?:COPY )?${literally(table)}(?![\\w(.])[^\\d\\n]{1,24}(\\d+)(.*)`, 'm').exec(
    context ?? '',
  );
  if (entry === null) return undefined;
  const rest = entry[2] as string;
  // What follows a colon is the value, or the whole line, and may hold anything.
  const names = (name: string) =>
    new RegExp(`^[^:：]*?[\\s,、，]${literally(name)}(?:\\s*[:：]|$|\\s\\P{ASCII}+\\s*(?:[:：]|$))`, 'u').test(rest);
  const [column] = columns.filter(names).sort((a, b) => b.length - a.length);
  return { line: Number(entry[1]), column };
}
