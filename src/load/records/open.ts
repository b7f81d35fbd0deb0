// Looks at the start of a file's text, and sets up the reader of its format.
import { invalidArgument } from '../../errors.js';
import type { Text } from '../bytes/text.js';
import type { Names } from '../column-names.js';
import type { FileOptions } from '../types.js';
import { CsvFile } from './csv-file.js';
import { type Head, openCsv } from './csv-header.js';
import { CsvRows } from './csv-rows.js';
import { JsonArrayScanner, recordsStart } from './json-array-scanner.js';
import { JsonFile } from './json-file.js';
import { KeyedRows, type KeyedSource } from './keyed-rows.js';
import type { RecordFile, Warn } from './record-file.js';
import type { Reading, Records } from './records.js';
import { LineScanner } from './scanner.js';
import { transformed } from './transform.js';

/** The header must end within this many characters. The widest table's takes 100,000. */
const HEAD_LENGTH = 256 * 1024;

const FOR_CELLS = ['delimiter', 'header', 'quote', 'escape', 'ragged'] as const;
const FOR_LINES = ['skip', 'skipLast', 'comment'] as const;

/** What the `file` argument is known to be before it is read. */
export interface Origin {
  readonly path: string | undefined;
  /** Whether it gave records, which have been written as JSON Lines. */
  readonly isRecords: boolean;
}

function formatOf(name: string, head: string, names: Names): FileOptions['format'] {
  if (/^\s*\[\s*[{\]]/.test(head)) return 'json';
  if (/\.(?:jsonl|ndjson)$/i.test(name)) return 'jsonl';
  // No record of JSON Lines is a brace alone.
  if (/^\s*\{ *\r?\n\s*"/.test(head)) return 'json';
  if (!/^\s*\{\s*["}]/.test(head)) return /\.(?:geo)?json$/i.test(name) && /^\s*\[/.test(head) ? 'json' : 'csv';
  const isCollection = /\.geojson$/i.test(name) || /"type"\s*:\s*"Feature(?:Collection)?"/.test(head);
  return isCollection && !names.knows('features') && recordsStart(head) >= 0 ? 'json' : 'jsonl';
}

async function headOf(text: Text, { skip = 0, comment }: FileOptions): Promise<Head> {
  if (skip === 0 && comment === undefined) return { text: await text.read(HEAD_LENGTH), above: 0 };
  const lines = new LineScanner();
  for (;;) {
    while (lines.next()) {
      const { line, record } = lines;
      if (line <= skip || (comment !== undefined && record.startsWith(comment))) continue;
      return { text: record + lines.unfinished + (await text.read(HEAD_LENGTH)), above: line - 1 };
    }
    if (text.ended) return { text: '', above: lines.lastLine };
    if (text.stuck && lines.lastLine >= skip) return { text: lines.unfinished, above: lines.lastLine };
    if (text.stuck) throw text.undecodable(lines.lineAtEnd);
    lines.add(await text.read(lines.wanted), text.ended);
  }
}

/** Reads `text` up to the first record. */
export async function openFile(text: Text, origin: Origin, names: Names, options: FileOptions, warn: Warn) {
  const refuse = (what: string, idle: readonly (keyof FileOptions)[]): void => {
    const name = idle.find((option) => options[option] !== undefined && options[option] !== false);
    if (name) throw invalidArgument(`${what} has no use for the option ${name}.`);
  };
  if (origin.isRecords) refuse('A source of records', [...FOR_CELLS, 'comment', 'encoding']);
  if (origin.isRecords && options.format !== 'jsonl') refuse('A source of records', ['format']);
  const head = await headOf(text, options);
  const name = origin.path?.replace(/\.gz$/i, '') ?? '';
  const format = options.format ?? (origin.isRecords ? 'jsonl' : formatOf(name, head.text, names));
  if (format === 'csv' || format === 'text') return openCsv(text, head, name, names, options, warn);

  if (format === 'json') refuse('A JSON array', [...FOR_CELLS, ...FOR_LINES]);
  else refuse('JSON Lines', FOR_CELLS);
  const scanner = format === 'json' ? new JsonArrayScanner() : new LineScanner();
  scanner.comment = options.comment;
  scanner.lastLine = head.above;
  scanner.add(head.text, text.ended);
  return new JsonFile(scanner, names, options);
}

/** The records of a file by their keys, or `undefined` for CSV that is read by position. */
export function keyedSource(file: RecordFile, origin: Origin, { transform }: FileOptions): KeyedSource | undefined {
  if (file instanceof CsvFile) {
    if (!transform) return undefined;
    file.keyByHeader();
    return { origin: 'csv', conventions: file.conventions, read: () => transformed(file, transform) };
  }
  const read = transform ? () => transformed(file, transform) : () => (file as JsonFile).members();
  return { origin: origin.isRecords ? 'records' : 'json', read };
}

/** Matches a file's headers with the fields, to make rows of its records. */
export function recordsOf(file: RecordFile, origin: Origin, reading: Reading): Records {
  const source = keyedSource(file, origin, reading.options);
  return source ? new KeyedRows(file, source, reading) : new CsvRows(file as CsvFile, reading);
}
