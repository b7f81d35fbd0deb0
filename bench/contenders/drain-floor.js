// The least that a read can cost: binary rows are taken off the socket and counted, and nothing is decoded.
import pg from 'pg';
import { statementsFor } from '../statements.js';

const [DATA_ROW, ERROR, READY] = Buffer.from('DEZ');
const HEADER = 5;

export async function connect(url, dataset) {
  const client = new pg.Client(url);
  await client.connect();
  const { connection } = client;
  const { range } = statementsFor(dataset);

  let query;
  let partialHeader;
  let offset = 0;
  connection.stream.removeAllListeners('data').on('data', (chunk) => {
    const bytes = partialHeader ? Buffer.concat([partialHeader, chunk]) : chunk;
    for (; offset + HEADER <= bytes.length; offset += 1 + bytes.readInt32BE(offset + 1)) {
      if (bytes[offset] === DATA_ROW) query.length++;
      else if (bytes[offset] === READY) query.resolve({ length: query.length });
      else if (bytes[offset] === ERROR) throw new Error(bytes.toString('utf8', offset + HEADER));
    }
    partialHeader = offset < bytes.length ? bytes.subarray(offset) : undefined;
    offset = Math.max(0, offset - bytes.length);
  });

  return {
    countsOnly: true,
    range: (from, to) =>
      new Promise((resolve) => {
        query = { resolve, length: 0 };
        connection.stream.cork();
        connection.parse({ text: range });
        connection.bind({ values: [String(from), String(to)], binary: true });
        connection.execute({});
        connection.sync();
        connection.stream.uncork();
      }),
  };
}
