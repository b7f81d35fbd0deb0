import { invalidArgument } from '../../errors.js';
import type { Findings } from '../findings.js';
import type { ExportOptions } from '../types.js';
import { csvLayout } from './csv.js';
import { jsonLinesLayout } from './json-lines.js';
import type { ExportColumn, Layout } from './layout.js';
import { textLayout } from './text.js';

/** Gives the layout for a result's columns. */
export type Format = (columns: readonly ExportColumn[], findings: Findings) => Layout;

/** Endings that promise another kind of file than an export writes. */
const OTHER_FORMATS = /\.(?:json|geojson|xlsx?|ods|parquet|xml|sql|zip|bz2|xz|zst)$/i;

/** Picks the format from the options, or else from the file's name in the way that a load does. */
export function chooseFormat(path: string | undefined, { format, spreadsheet = false }: ExportOptions): Format {
  const name = path?.replace(/\.gz$/i, '') ?? '';
  const ending = OTHER_FORMATS.exec(name)?.[0];
  if (format === undefined && ending) {
    throw invalidArgument(
      `An export cannot write a ${ending} file.\nEnd the name in .csv, .tsv or .jsonl, with .gz after that for gzip.`,
    );
  }
  const chosen = format ?? (/\.(?:jsonl|ndjson)$/i.test(name) ? 'jsonl' : 'csv');
  if (spreadsheet && chosen !== 'csv') {
    throw invalidArgument(`An export for a spreadsheet is CSV, so its format cannot be ${chosen}.`);
  }
  if (chosen === 'jsonl') return jsonLinesLayout;
  if (chosen === 'text') return textLayout;
  const delimiter = /\.(?:tsv|tab)$/i.test(name) ? '\t' : ',';
  return (columns, findings) => csvLayout(columns, findings, { delimiter, spreadsheet });
}
