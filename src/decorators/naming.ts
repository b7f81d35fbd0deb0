import type { MappedColumn } from './types.js';

/** How a field's name becomes a column's: `fullName` to `full_name`, as it is, or by your function. */
export type Naming = 'snake_case' | 'preserve' | ((field: string) => string);

// A word starts at a capital that follows a small letter or a digit, and at the last capital of an acronym when
// small letters follow. A lone "s" after an acronym is its plural: userIDs.
const WORD_START = /(?<=[\p{Ll}\p{Lo}\p{N}])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}(?!s(?!\p{Ll}))\p{Ll})/gu;

/** `userID` to `user_id`, `HTTPServer` to `http_server`. Digits stay with the word before them. */
export function snakeCase(name: string): string {
  return name.replace(WORD_START, '_').toLowerCase();
}

/** The column name for a field. A user's function may give anything, so the caller checks the result. */
export function applyNaming(naming: Naming, field: string): string {
  if (naming === 'snake_case') return snakeCase(field);
  return naming === 'preserve' ? field : naming(field);
}

/** The remedy, after a space, for a table whose columns are spelt as the fields are; else nothing. */
export function preserveHint({ path, name }: MappedColumn, columns: Iterable<string>): string {
  const field = path.at(-1) as string;
  if (field === name || ![...columns].includes(field)) return '';
  return ` If the columns are spelt as the fields are, give the class the option naming: 'preserve'.`;
}
