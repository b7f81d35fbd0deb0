import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { type Info, parse } from 'csv-parse';

/** A row's cells by column, `undefined` where empty, and the line on which it ends. */
export interface CsvRecord<Column extends string> {
  line: number;
  cells: Record<Column, string | undefined>;
}

/** The encoding by the byte-order mark, and the delimiter by the header or by Excel's `sep=;` line above it. */
async function sniff(path: string): Promise<{ encoding: string; delimiter: string; firstLine: number }> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read().finally(() => file.close());
  const marks: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' };
  const encoding = marks[buffer.toString('hex', 0, 2)] ?? 'utf-8';
  const start = new TextDecoder(encoding).decode(buffer.subarray(0, bytesRead));
  return { encoding, delimiter: /[,;\t|]/.exec(start)?.[0] ?? ',', firstLine: /^sep=.\s/.test(start) ? 2 : 1 };
}

/** Refuses bytes of another encoding, which would otherwise be stored as U+FFFD. */
async function* decode(path: string, encoding: string): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    for await (const chunk of createReadStream(path)) yield decoder.decode(chunk, { stream: true });
    yield decoder.decode();
  } catch (cause) {
    if (!(cause instanceof TypeError)) throw cause;
    throw new Error(`The file is not valid ${encoding}. Save it as UTF-8.`, { cause });
  }
}

/** Streams a CSV file whose header has `columns`, in any order and case. Other columns are passed over. */
export async function* readCsv<Column extends string>(
  path: string,
  columns: readonly Column[],
): AsyncGenerator<CsvRecord<Column>> {
  const { encoding, delimiter, firstLine } = await sniff(path);
  const parser = parse({
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    info: true,
    trim: true,
    skip_empty_lines: true,
    skip_records_with_empty_values: true,
    from_line: firstLine,
  });
  // A failure of either stage comes out of the loop below.
  const records: AsyncIterable<{ record: string[]; info: Info }> = pipeline(decode(path, encoding), parser, () => {});

  let header: string[] | undefined;
  for await (const { record, info } of records) {
    if (header === undefined) {
      const names = record.map((name) => name.trim().toLowerCase().replaceAll(' ', '_'));
      const odd = columns.filter((column) => names.filter((name) => name === column).length !== 1);
      if (odd.length > 0) throw new Error(`Line ${info.lines} must be a header that names once: ${odd.join(', ')}.`);
      header = names;
      continue;
    }
    const cells = Object.fromEntries(header.map((name, index) => [name, record[index]?.trim() || undefined]));
    yield { line: info.lines, cells: cells as CsvRecord<Column>['cells'] };
  }
  if (header === undefined) throw new Error('The file is empty.');
}
