// The bulk route: rows in memory, sent as parameters.
import { setImmediate } from 'node:timers/promises';
import { type Db, perform, type Session } from '../connection/index.js';
import { apply, isDivisible } from './apply.js';
import { CHUNK_BYTES, encodeChunk } from './array-parameters.js';
import { blame, type Replay } from './blame.js';
import type { WritePlan } from './plan.js';
import { withPlan } from './plan-cache.js';
import { progressTo, type Report } from './progress.js';
import { prepareQuick, writeQuick } from './quick-write.js';
import { callOf, type WriteRequest } from './request.js';
import { retrying, takeTurns } from './retry.js';
import { Shapes } from './shapes.js';
import type { Source } from './source.js';
import { Staging } from './staging.js';
import { type AnyResult, emptyResult, Tally } from './tally.js';

/** The rows from `from` up to `to`. */
interface Slice {
  readonly rows: readonly object[];
  readonly from: number;
  readonly to: number;
}

/** Sends `first` and the chunks after it, encoding each while the server works on the one before. */
async function sendChunks(
  first: Source,
  to: number,
  encode: (from: number) => Source,
  send: (chunk: Source) => Promise<unknown>,
  report: Report,
): Promise<void> {
  for (let chunk: Source | undefined = first; chunk !== undefined; ) {
    const end: number = chunk.first + chunk.count;
    const [sent, next] = await Promise.allSettled([send(chunk), end < to ? setImmediate(end).then(encode) : undefined]);
    if (sent.status === 'rejected') throw sent.reason;
    if (next.status === 'rejected') throw next.reason;
    report(end, 'sending');
    chunk = next.value as Source | undefined;
  }
}

async function store(session: Session, plan: WritePlan, { rows, from, to }: Slice, report: Report): Promise<Tally> {
  const tally = new Tally(plan);
  const divisible = isDivisible(plan);
  const maxBytes = divisible || plan.table.canMakeTemporaryTables ? CHUNK_BYTES : Number.POSITIVE_INFINITY;
  const encode = (start: number, shapes = new Shapes(plan)) =>
    encodeChunk(plan, rows, { from: start, to, maxBytes, binary: session.direct, shapes });

  const first = encode(from);
  if (divisible || first.count === to - from) {
    await sendChunks(first, to, encode, (chunk) => apply(session, plan, chunk, tally), report);
    return tally;
  }
  const staging = await Staging.create(session, plan, first.shapes);
  const stage = (chunk: Source) => session.query(staging.insertSql(chunk), chunk.values);
  await sendChunks(first, to, (start) => encode(start, staging.shapes), stage, report);
  report(to, 'merging');
  await apply(session, plan, { ...staging.source(to - from), first: from }, tally);
  await staging.drop();
  return tally;
}

function replayOf(session: Session, plan: WritePlan, rows: readonly object[]): Replay {
  return {
    from: 0,
    to: rows.length,
    write(from, to) {
      if (from < to) return store(session, plan, { rows, from, to }, () => {});
      const one = encodeChunk(plan, rows, { from, to: from + 1, maxBytes: 1, binary: false, shapes: new Shapes(plan) });
      return apply(session, plan, { ...one, range: { from, to } }, new Tally(plan));
    },
    async texts(rowIndex) {
      const cells: unknown[] = [];
      plan.read(rows[rowIndex], rowIndex, cells);
      return plan.fields.map(({ index, encoder }) => {
        const value = cells[index];
        return value === undefined || value === null ? value : encoder.text(value);
      });
    },
  };
}

/** Looks at a result before the commit, and may throw to undo the write. */
type Check = (result: AnyResult) => void;

async function write(session: Session, request: WriteRequest, rows: readonly object[], check: Check) {
  const owned = (await session.status()) === 'idle';
  const report = progressTo(request.options.onProgress);
  let quick = prepareQuick(session, request, rows);
  let used = quick?.plan;

  const finish = async (tally: Tally): Promise<AnyResult> => {
    const result = await tally.finish(session, request, rows.length);
    check(result);
    report(rows.length, 'done');
    return result;
  };
  const attempt = async (inTurn: boolean): Promise<AnyResult> => {
    const ready = quick;
    quick = undefined;
    const result = ready && (await writeQuick(session, request, ready, owned, finish));
    if (result) return result;
    used = undefined;
    return withPlan(session, request, async (plan) => {
      used = plan;
      if (inTurn) await takeTurns(session, plan.table);
      return finish(await store(session, plan, { rows, from: 0, to: rows.length }, report));
    });
  };
  try {
    return await retrying(session, { owned, fresh: owned }, attempt);
  } catch (error) {
    if (used) await blame(session, used, error, owned, replayOf(session, used, rows));
    throw error;
  }
}

/** Carries out a bulk call. `answer` makes the call's result; with `returning`, it may throw to undo the write. */
export function writeRows<R>(
  db: Db,
  request: WriteRequest,
  rows: readonly object[],
  answer: (result: AnyResult) => R,
): Promise<R> {
  const { signal, timeout } = request.options;
  return perform(db, callOf(request, rows), { signal, timeout }, async (session) =>
    answer(rows.length === 0 ? emptyResult(request) : await write(session, request, rows, answer)),
  );
}
