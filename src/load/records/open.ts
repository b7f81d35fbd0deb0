// Looks at the start of a file's text, and sets up the reader of its format.
import { invalidArgument } from '../../errors.js';
import type { Text } from '../bytes/text.js';
import type { Conventions } from '../cells/conventions.js';
import { zoneNamed } from '../cells/zone.js';
import type { Destination } from '../destination.js';
import { invalidFile } from '../errors.js';
import type { FileOptions } from '../types.js';
import { CsvRecords } from './csv.js';
import { layoutOf } from './csv-header.js';
import { CsvScanner } from './csv-scanner.js';
import { EscapedScanner } from './escaped-scanner.js';
import { JsonRecords } from './json-lines.js';
import type { Records } from './records.js';
import { LineScanner } from './scanner.js';

/** The header must end within this many characters. The widest table's takes 100,000. */
const HEAD_LENGTH = 256 * 1024;

function formatOf(name: string, head: string): 'csv' | 'jsonl' {
  if (/^\s*\[\s*[{\]]/.test(head)) {
    throw invalidFile("The file is a JSON array, and not JSON Lines.\nPut one object on each line: jq -c '.[]'.");
  }
  return /\.(?:jsonl|ndjson)$/i.test(name) || /^\s*\{\s*["}]/.test(head) ? 'jsonl' : 'csv';
}

/** Reads `text` up to the first record. `path` is the file's, where it has one. */
export async function openRecords(
  text: Text,
  path: string | undefined,
  destination: Destination,
  options: FileOptions,
): Promise<Records> {
  const head = await text.read(HEAD_LENGTH);
  const name = path?.replace(/\.gz$/i, '') ?? '';
  const { decimal, dateOrder, timeZone } = options;
  const zone = timeZone === undefined ? undefined : zoneNamed(timeZone);
  const conventions: Conventions = { decimal, dateOrder, zone, money: destination.money, ranges: destination.ranges };
  const nulls = options.nulls?.length ? new Set(options.nulls) : undefined;

  if ((options.format ?? formatOf(name, head)) === 'jsonl') {
    if (options.delimiter) throw invalidArgument('JSON Lines has no use for the option delimiter.');
    const scanner = new LineScanner();
    scanner.add(head, text.ended);
    return new JsonRecords(scanner, destination, conventions, nulls);
  }

  if (options.format === 'text') {
    const scanner = new EscapedScanner(options.delimiter ?? '\t', { quotes: false, isCopyText: true });
    scanner.add(head, text.ended);
    if (scanner.next()) return new CsvRecords(scanner, destination, conventions, nulls);
    throw invalidFile('The file is empty: it has no header.');
  }

  const preferred = /\.(?:tsv|tab)$/i.test(name) ? '\t' : decimal === ',' ? ';' : ',';
  const { delimiter, line } = layoutOf(head, text.ended, destination, { given: options.delimiter, preferred });
  const scanner = new CsvScanner(delimiter);
  scanner.add(head, text.ended);
  while (scanner.line !== line) {
    if (scanner.next()) continue;
    if (text.stuck) throw text.undecodable(scanner.lineAtEnd, scanner.count);
    if (text.ended) throw invalidFile('The file is empty: it has no header.');
    throw invalidFile('no header ends near the start of the file.\nLook for a quote that is never closed.', 1);
  }
  // Spreadsheets write semicolons where the comma is taken by the numbers.
  return new CsvRecords(scanner, destination, { ...conventions, pointMayGroup: delimiter === ';' }, nulls);
}
