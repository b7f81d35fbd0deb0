// The COPY of a write with `onReject`. A plain insert goes straight into the table, a segment at a time, until the server
// refuses one. All other rows go into a staging table, which no row may make fail.
import { cellError, Intake, isAboutARow, type Job, type Put, type WritePlan } from '../../bulk/index.js';
import { hasDeferrable } from '../../catalog/index.js';
import { copyIn, type SendChunk } from '../../connection/index.js';
import { ByteWriter } from '../../values/index.js';
import { takesCopy } from '../copy-rows.js';
import type { Feed } from '../feed.js';
import { binaryFormat, type RowFormat, writeLead } from '../row-format.js';
import { CHUNK_BYTES } from '../sender.js';
import { Segment } from './segment.js';
import { sureTest } from './sure-values.js';

/** Each segment costs three round trips, and one that fails is sent twice. So they grow as long as they go in. */
const SEGMENT_BYTES = { first: 128 * 1024, most: 4 * 2 ** 20 };

/** Rejected rows fill no chunk, so after this many the loop yields to the event loop. */
const REJECTS_PER_TURN = 4096;

/** Each field has two columns in the staging table: one for its value, and one for its text. */
function stagingPut(plan: WritePlan, intake: Intake, out: ByteWriter): Put {
  const { fields } = plan;
  const tests = fields.map(sureTest);
  return (cells, rowIndex, shape) => {
    const rowStart = out.length;
    out.int16(2 + 2 * fields.length);
    writeLead(out, { rowIndex, shape });
    for (const field of fields) {
      const value = cells[field.index];
      const start = out.length;
      out.int32(-1);
      try {
        if (value === null || value === undefined) out.int32(-1);
        else if (tests[field.index]?.(value) && field.encoder.binary?.(value, out)) {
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
}

function framing(format: RowFormat, part: 'begin' | 'end'): Buffer {
  const out = new ByteWriter();
  format[part](out);
  return out.take();
}

class RejectingCopy {
  readonly #job: Job;
  readonly #feed: Feed;
  readonly #intake: Intake;
  /** The rows for the staging table that are yet to be sent. */
  readonly #out = new ByteWriter(CHUNK_BYTES + 4096);
  readonly #stage: Put;
  /** What was reading the feed when the server refused a segment. It ends between two rows. */
  #reading: Promise<void> | undefined;
  /** Once the write has failed, the source is being closed and must not be read. */
  #isOver = false;

  constructor(job: Job, feed: Feed) {
    this.#job = job;
    this.#feed = feed;
    this.#intake = new Intake(job);
    this.#stage = stagingPut(job.plan, this.#intake, this.#out);
  }

  async run(): Promise<number> {
    const { session } = this.#job;
    const { createSql } = this.#intake.staging;
    await this.#feed.awaitIdle(session);
    const segment = takesCopy(this.#job) ? await this.#firstSegment() : undefined;
    try {
      const isRefused = segment !== undefined && !(await this.#toTable(segment));
      if (isRefused || !this.#feed.done || this.#out.length > 0) await this.#toStaging(isRefused ? segment : undefined);
      else await session.script(createSql);
    } finally {
      this.#isOver = true;
    }
    return this.#intake.finish(this.#feed.index);
  }

  async #firstSegment(): Promise<Segment | undefined> {
    const { session, plan } = this.#job;
    const cells: unknown[] = [];
    try {
      plan.read(this.#feed.row, this.#feed.index, cells);
    } catch {
      // The intake will meet the same error, and reject the row.
      return undefined;
    }
    // Any of these could refuse a row after its segment has been discarded.
    if (plan.table.hasTriggers || plan.table.remote || (await hasDeferrable(session, plan.table))) return undefined;
    return Segment.like(plan, cells);
  }

  /** Copies segments until the feed ends or a row needs the staging table. Gives `false` if the last was refused. */
  async #toTable(segment: Segment): Promise<boolean> {
    const { session, counter, rejects } = this.#job;
    const feed = this.#feed;
    const put: Put = (cells, rowIndex, shape) => {
      if (this.#out.length > 0 || !segment.add(cells, rowIndex, shape)) this.#stage(cells, rowIndex, shape);
    };
    for (let size = SEGMENT_BYTES.first; !feed.done && this.#out.length === 0; ) {
      const produce = async (send: SendChunk, ended: AbortSignal): Promise<void> => {
        const over = new Promise((resolve) => ended.addEventListener('abort', resolve));
        // `copyIn` throws the server's error. Here it is enough to stop between two rows.
        const offer = (chunk: Buffer) =>
          Promise.race([send(chunk).catch((error) => ended.aborted || Promise.reject(error)), over]);
        const flush = () => (ended.aborted ? undefined : offer(segment.take()));
        await offer(framing(segment.format, 'begin'));
        await this.#read(put, segment.out, flush, () => ended.aborted || segment.bytes >= size || this.#out.length > 0);
        await flush();
        await offer(framing(segment.format, 'end'));
      };
      try {
        await this.#feed.awaitIdle(session);
        const count = await session.atomically(() =>
          copyIn(session, `COPY ${segment.sql} FROM STDIN (FORMAT binary)`, (send, ended) => {
            this.#reading = produce(send, ended);
            return feed.watch(session, this.#reading, [ended]);
          }),
        );
        counter.counts.inserted += count;
      } catch (error) {
        if (!isAboutARow(error) || feed.threw(error) || rejects?.threw(error)) throw error;
        return false;
      }
      segment.clear();
      size = Math.min(4 * size, SEGMENT_BYTES.most);
    }
    return true;
  }

  /** Makes the staging table, and copies the `refused` rows and all that remain into it. */
  async #toStaging(refused: Segment | undefined): Promise<void> {
    const { session, plan } = this.#job;
    const { staging, unparsed } = this.#intake;
    const format = binaryFormat(plan, plan.fields);
    const produce = async (send: SendChunk, ended: AbortSignal): Promise<void> => {
      const flush = () => send(this.#out.take());
      await send(framing(format, 'begin'));
      await this.#reading;
      for (const chunk of refused?.staged(unparsed) ?? []) await send(chunk);
      refused?.clear();
      await this.#read(this.#stage, this.#out, flush, () => ended.aborted);
      format.end(this.#out);
      await flush();
    };
    await this.#feed.awaitIdle(session);
    await copyIn(session, `${staging.createSql}; COPY ${staging.sql} FROM STDIN (FORMAT binary)`, (send, ended) =>
      this.#feed.watch(session, produce(send, ended), [ended]),
    );
  }

  /** Hands rows to `put`, which fills `out`, until the feed ends or it `stops`. It leaves the feed at the next row. */
  async #read(put: Put, out: ByteWriter, flush: () => unknown, stops: () => boolean): Promise<void> {
    const { report, rejects } = this.#job;
    const feed = this.#feed;
    while (!feed.done && !stops()) {
      const rejecting = this.#intake.take(feed.row, feed.index, put);
      if (rejecting) await rejecting;
      if (out.length >= CHUNK_BYTES || (rejecting && (rejects?.count ?? 0) % REJECTS_PER_TURN === 0)) {
        await flush();
        if (!this.#isOver) report(feed.index + 1, 'sending');
      }
      if (this.#isOver) return;
      const waiting = feed.advance();
      if (waiting) await waiting;
    }
    if (feed.done && !this.#isOver) report(feed.index, 'sending');
  }
}

/** Copies the feed, which stands at its first row, and writes the rows that are not rejected. Gives the number of all. */
export function copyRejecting(job: Job, feed: Feed): Promise<number> {
  return new RejectingCopy(job, feed).run();
}
