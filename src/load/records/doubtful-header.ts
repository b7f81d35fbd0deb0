// A first line that was taken for the header may be a record or a title.
import { nearMatch } from '../../suggest.js';
import { isMarker } from '../cells/markers.js';
import { invalidFile } from '../errors.js';
import { needing } from '../needs.js';
import type { CsvFile } from './csv-file.js';

/** Whether a cell looks like a number, a date or a time. */
export const isNumeric = (cell: string | null | undefined): boolean => /^[-+$]?\.?\d[\d.,:/TZ +-]*$/.test(cell ?? '');

/** Whether a word stands above numbers or dates, as only a header's does. */
function hasLabel({ header, layout: { sample } }: CsvFile): boolean {
  const isWord = (name: string) => name !== '' && !isNumeric(name) && !isMarker(name);
  return header.some((name, at) => isWord(name) && sample.some((cells) => isNumeric(cells[at])));
}

/** Whether the line has a number other than a year, or mostly cells that the records below it have too. */
function isLikeRecords(file: CsvFile): boolean {
  const { header, layout } = file;
  // pandas numbers the columns that have no names, after the empty header of its index.
  const isCounted = header.slice(header[0] === '' ? 1 : 0).every((name, at) => name === `${at}`);
  if (isCounted || hasLabel(file)) return false;
  const recurring = header.filter((name, at) => layout.sample.some((cells) => cells[at]?.trim() === name)).length;
  const isValue = (name: string) => isNumeric(name) && !/^(?:19|20)\d\d$/.test(name);
  return header.some(isValue) || (recurring > 1 && 2 * recurring >= header.length);
}

/** Adds what the file may need to an error about a header that names none of the table's `columns`. */
export function doubtHeader<E extends Error>(error: E, file: CsvFile, columns: readonly string[]): E {
  // Read as CSV, a dump's escaped tabs and line breaks shift its cells, so that all other advice would be unsound.
  if (file.layout.isDump) {
    error.message +=
      "\nIf this is a dump of COPY or MySQL, set the option format to 'text', and name its columns in the option header.";
    return needing(error, { option: 'format', choices: ['text'] });
  }
  const title = file.layout.titleNeed();
  if (title) {
    error.message +=
      '\nTo leave out the lines above the header, set the option comment to what they begin with, ' +
      'or the option skip to their number.';
    return needing(error, title);
  }
  const isRecord = isLikeRecords(file);
  error.message += '\nIf the file has no header line, name its columns in the option header.';
  if (!isRecord) error.message += ' If this is its header, use the option columns to give each name a field.';
  const alike = file.header.map((name) => (isRecord ? undefined : nearMatch(name.slice(0, 200), columns)));
  const others = columns.filter((name) => !alike.includes(name));
  const choices = [alike.map((name, at) => (name && alike.indexOf(name) === at ? name : (others.shift() ?? '')))];
  const note = 'these must be the columns in the order of the file';
  if (hasLabel(file) || alike.every(Boolean)) {
    return needing(error, { option: 'header', choices, note }, { option: 'skip', choices: [file.headerEnd] });
  }
  const doubt = isRecord ? '' : `. If line ${file.headerLine} is a header, skip it too`;
  return needing(error, { option: 'header', choices, note: note + doubt });
}

/** Throws if a header that no table confirms looks like a record or a title. */
export function checkHeaderAlone(file: CsvFile): void {
  const { header, layout, headerLine } = file;
  const isRecord = isLikeRecords(file);
  const filled = header.filter(Boolean).length;
  const isNarrow = filled === 1 || layout.sample.some((cells) => cells.filter(Boolean).length > filled);
  const isTitle = isNarrow && header[0] !== '' && layout.titleNeed() !== undefined;
  if (!isRecord && !isTitle) return;
  const error = invalidFile(
    `this line looks like ${isRecord ? 'a record' : 'a title'}, and not like a header.`,
    headerLine,
  );
  throw doubtHeader(
    error,
    file,
    header.map((_, at) => `column_${at + 1}`),
  );
}
