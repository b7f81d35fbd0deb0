// The COPY of a write with `onReject`, which no row may make fail.
import { cellError, Intake, type Job, type Put, type SentField } from '../bulk/index.js';
import { copyIn, type SendChunk } from '../connection/index.js';
import { ByteWriter, baseType } from '../values/index.js';
import { isBusy } from '../wire/index.js';
import type { Feed } from './feed.js';
import { binaryFormat, writeLead } from './row-format.js';
import { CHUNK_BYTES } from './sender.js';

/** The types of which the server takes every value that an encoder has written in binary. */
const SURE = /^(bool|int[248]|float[48]|uuid|text|varchar|bytea|date|timestamp|timestamptz|numeric)$/;

/** Writes a value in binary, if the server is sure to take it. */
function sureWriter({ column, encoder: { binary } }: SentField): (value: unknown, out: ByteWriter) => boolean {
  const { name, schema, kind } = baseType(column.type);
  const { typmod } = column.base;
  if (!binary || schema !== 'pg_catalog' || kind !== 'base' || !SURE.test(name)) return () => false;
  if (typmod < 0) return binary;
  const fits = (value: unknown) => name === 'varchar' && typeof value === 'string' && value.length <= typmod - 4;
  return (value, out) => fits(value) && binary(value, out);
}

/** Copies the feed, which stands at its first row, and writes the rows that are not rejected. Gives the number of all. */
export async function copyRejecting(job: Job, feed: Feed): Promise<number> {
  const { session, plan, report } = job;
  const { fields } = plan;
  const intake = new Intake(job);
  const out = new ByteWriter(CHUNK_BYTES + 4096);
  const format = binaryFormat(plan, fields);
  const writers = fields.map(sureWriter);

  // Each field has two columns: one for its value, and one for its text.
  const put: Put = (cells, rowIndex, shape) => {
    const rowStart = out.length;
    out.int16(2 + 2 * fields.length);
    writeLead(out, { rowIndex, shape });
    for (const field of fields) {
      const value = cells[field.index];
      const start = out.length;
      out.int32(-1);
      try {
        if (value === null || value === undefined) out.int32(-1);
        else if (writers[field.index]?.(value, out)) {
          out.setInt32(start, out.length - start - 4);
          out.int32(-1);
        } else {
          out.length = start + 4;
          out.int32(0);
          out.utf8(field.encoder.text(value));
          out.setInt32(start + 4, out.length - start - 8);
          intake.unparsed.add(field);
        }
      } catch (error) {
        out.length = rowStart;
        throw cellError(error, plan, field, rowIndex);
      }
    }
  };
  const pump = async (send: SendChunk, ended: AbortSignal): Promise<void> => {
    format.begin(out);
    while (!feed.done) {
      const rejecting = intake.take(feed.row, feed.index, put);
      if (rejecting) await rejecting;
      // Rejects fill no chunk, and the event loop must have its turn all the same.
      if (out.length >= CHUNK_BYTES || (rejecting && (job.rejects?.count ?? 0) % 4096 === 0)) {
        await send(out.take());
        report(feed.index + 1, 'sending');
      }
      if (rejecting) ended.throwIfAborted();
      const waiting = feed.advance();
      if (waiting) {
        await waiting;
        ended.throwIfAborted();
      }
    }
    format.end(out);
    await send(out.take());
    report(feed.index, 'sending');
  };

  const { createSql, sql } = intake.staging;
  await feed.awaitIdle(() => isBusy(session.connection.js), [session.signal, session.connection.lost]);
  await copyIn(session, `${createSql}; COPY ${sql} FROM STDIN (FORMAT binary)`, (send, ended) =>
    feed.watch(pump(send, ended), () => session.hasWaiters(), [ended]),
  );
  return intake.finish(feed.index);
}
