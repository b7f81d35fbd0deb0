// Runs the query as an ordinary statement with bound parameters, and formats its rows here. COPY would format them on
// the server, but it takes no parameters and cannot write JSON Lines.
import { readTypes } from '../catalog/index.js';
import { onAnyAbort, type Session } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import type { BoundSql } from '../scan/index.js';
import type { PgType } from '../values/index.js';
import {
  checkSqlText,
  inSpan,
  pauseReading,
  Request,
  type RowListener,
  resumeReading,
  startSpan,
} from '../wire/index.js';
import type { Findings } from './findings.js';
import type { Format } from './formats/choose.js';
import type { Output } from './output.js';
import { RowWriter } from './row-writer.js';

/** One export's parts. */
export interface ExportJob {
  readonly query: BoundSql;
  readonly format: Format;
  readonly output: Output;
  readonly findings: Findings;
}

/** Asks for the types of the query's columns and parameters, without running it. */
async function describe(session: Session, text: string) {
  const request = new Request();
  const description = request.parse(text).describe('S');
  await session.exchange((wire) => wire.send(request.sync()));
  const { columns, parameterOids } = description;
  if (columns.length === 0) {
    throw invalidArgument(
      'The statement gives no columns, so there is nothing to export.\nGive a query, such as a SELECT.',
    );
  }
  const types = await readTypes(session, [...columns.map(({ typeOid }) => typeOid), ...parameterOids]);
  return {
    columns: columns.map(({ name }, index) => ({ name, type: types[index] as PgType })),
    parameters: types.slice(columns.length),
  };
}

/**
 * Runs the query and writes all its rows to the output, reading no faster than that takes them. The session must be in
 * a transaction, whose locks keep the query's types from changing, and its signal must abort when the output fails.
 */
export async function sendRows(session: Session, { query, format, output, findings }: ExportJob): Promise<void> {
  const client = session.requireProtocol('exportFile');
  checkSqlText(query.text);
  const { columns, parameters } = await describe(session, query.text);
  const values = query.encode(parameters);

  let wantsRows = true;
  const writer = new RowWriter(format, columns, findings, (chunk) => {
    if (!output.write(chunk) && wantsRows) pauseReading(client);
  });
  output.cutShort = writer.cutShort;
  const onRow: RowListener = (row, start, end) => {
    try {
      if (wantsRows) writer.add(row, start, end);
    } catch (error) {
      output.fail(error);
    }
  };
  // The answer to a cancel comes behind the rows that are on their way, so those must be read and dropped.
  const stopWriting = (): void => {
    wantsRows = false;
    output.onDrain = undefined;
    resumeReading(client);
  };
  output.onDrain = () => resumeReading(client);
  const unlisten = onAnyAbort([session.signal], stopWriting);

  const request = new Request();
  const oids = parameters.map(({ oid }) => oid);
  const execution = request.parse(query.text, '', oids).bind({ values }).execute();
  execution.reader = { listen: () => onRow };
  const endSpan = startSpan(client, query.text, query.values);
  const running = session.exchange((wire) => wire.send(request.sync()).finally(stopWriting)).then(() => execution);
  await (endSpan ? inSpan(endSpan, running) : running).finally(unlisten);
  // The query may have ended well after an abort, with some of its rows dropped.
  session.assertUsable();
  writer.flush();
}
