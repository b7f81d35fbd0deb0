// Carries out `copyInsert` and `copyUpsert`. A short input is not worth a COPY, and is written as the bulk calls write it.
import {
  type AnyResult,
  arrayRows,
  type Job,
  type WriteRequest,
  write,
  writeIfClean,
  writeNothing,
  writeRejecting,
} from '../bulk/index.js';
import type { Session } from '../connection/index.js';
import { copyRows, readAhead } from './copy-rows.js';
import { Feed } from './feed.js';
import { copyRejecting } from './rejects/copy.js';

/** Carries out a COPY call on rows that are in memory, and so can be written again. */
export async function loadArray(
  session: Session,
  request: WriteRequest,
  rows: readonly object[],
  short: number,
): Promise<AnyResult> {
  session.requireProtocol(request.operation);
  if (rows.length === 0) return writeNothing(session, request);
  if (request.options.onReject) {
    // A long upsert is staged either way.
    const isWorthATry = rows.length <= short || request.action === 'insert';
    const clean =
      isWorthATry && (await writeIfClean(session, request, (plain) => loadArray(session, plain, rows, short)));
    if (clean) return clean;
  } else if (rows.length <= short) return write(session, request, arrayRows(rows));
  const send = request.options.onReject ? copyRejecting : copyRows;
  const load = (job: Job): Promise<number> => {
    const feed = new Feed(request.operation, rows);
    feed.advance();
    return send(job, feed);
  };
  const loader = { repeatable: true, load };
  return request.options.onReject ? writeRejecting(session, request, loader, rows) : write(session, request, loader);
}

/** Carries out a COPY call on a stream. It reads `feed`, and leaves closing it to the caller. */
export async function loadStream(
  session: Session,
  request: WriteRequest,
  feed: Feed,
  short: number,
): Promise<AnyResult> {
  session.requireProtocol(request.operation);
  const firstRow = feed.advance();
  if (firstRow) await feed.watch(session, firstRow);
  if (feed.done) return writeNothing(session, request);
  if (firstRow) await feed.awaitIdle(session);

  const once = { repeatable: false, threw: (error: unknown) => feed.threw(error) };
  if (request.options.onReject)
    return writeRejecting(session, request, { ...once, load: (job) => copyRejecting(job, feed) });
  return write(session, request, {
    ...once,
    async load(job) {
      // A temporary table holds its locks until the transaction ends, and leaves dead rows in the catalog.
      const ahead = await readAhead(job, feed, short);
      return feed.done ? ahead.rows : copyRows(job, feed, ahead);
    },
  });
}
