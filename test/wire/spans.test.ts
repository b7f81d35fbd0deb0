import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { bulkInsert, bulkUpsert, copyInsert, copyUpsert, exec, insert, selectValue, stream, transact } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect, failureOf, Item, poolOfOne, put, useLog } from '../support/harness.js';

const { url, stored } = useLog();
/** A source that is long enough to go by COPY. */
async function* many(last) {
  for (let n = 0; n < 12_000; n++) yield { n: n + 20_000 * (Number(last) || 9) };
  yield { n: last };
}
const started = [];
const ignore = async () => {};
const provider = new BasicTracerProvider({
  spanProcessors: [{ onStart: (span) => started.push(span), onEnd: ignore, forceFlush: ignore, shutdown: ignore }],
});
const instrumentation = new PgInstrumentation({ enabled: false });

beforeAll(() => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  instrumentation.setTracerProvider(provider);
  instrumentation.enable();
  // It patches pg as that is required, which the runner's own loader does not do.
  createRequire(import.meta.url)('pg');
});
afterAll(() => instrumentation.disable());

/** The spans of the statements that `call` runs, all of which must have ended, under a span of the caller's. */
function spansOf(call) {
  return provider.getTracer('test').startActiveSpan('caller', async (parent) => {
    await call();
    parent.end();
    const spans = started.filter((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId);
    expect(spans.filter((span) => !span.ended)).toEqual([]);
    return spans
      .filter(({ name }) => name.startsWith('pg.query'))
      .map(({ attributes, status, duration: [seconds, nanoseconds] }) => ({
        sql: attributes['db.query.text'],
        ms: seconds * 1000 + nanoseconds / 1e6,
        error: status.code === SpanStatusCode.ERROR ? status.message : undefined,
      }));
  });
}

describe.each([{}, { addSqlCommenterCommentToQueries: true }])('with the settings %o', (config) => {
  beforeAll(() => instrumentation.setConfig(config));

  test('a statement has one span, with its SQL and time, cold or warm', async () => {
    const one = poolOfOne(url);
    const sql = 'SELECT 1 FROM pg_sleep($1)';
    for (const _run of ['cold', 'warm']) {
      const spans = await spansOf(() => selectValue(one, sql, [0.05]));
      expect(spans).toMatchObject([{ sql, error: undefined }]);
      expect(spans[0].ms).toBeGreaterThan(45);
    }
  });

  test('each of a pipeline has its own, with its own error and caller', async () => {
    const one = poolOfOne(url);
    await put(one, 0);
    const client = await one.connect();
    const spans = await Promise.all([1, 0, 2].map((n) => spansOf(() => failureOf(put(client, n)))));
    client.release();
    const span = (error) => [{ sql: 'INSERT INTO log VALUES ($1)', error }];
    expect(spans).toMatchObject([span(undefined), span(expect.stringContaining('duplicate key')), span(undefined)]);
    expect(await stored()).toEqual([0, 1, 2]);
  });

  test('a stream has one, which hears of an error in a later batch', async () => {
    const sql = 'SELECT 1 / (5 - n) AS n FROM generate_series(1, 9) n';
    const spans = await spansOf(() => failureOf(collect(stream(Item, poolOfOne(url), sql, [], { batchSize: 2 }))));
    expect(spans).toMatchObject([{ sql, error: 'division by zero' }, { sql: 'ROLLBACK' }]);
  });

  test("a stream that outlasts pg's query_timeout, which is for each fetch, has no error", async () => {
    const sql = 'SELECT n FROM generate_series(1, 2) n';
    const one = poolOfOne(url, { query_timeout: 1000 });
    const spans = await spansOf(async () => {
      for await (const _row of stream(Item, one, sql, [], { batchSize: 1 })) await setTimeout(600);
    });
    expect(spans[0]).toMatchObject({ sql, error: undefined });
  });

  test('a transaction shows its statements in order', async () => {
    const work = (tx) => exec(tx, 'DELETE FROM log').then(() => put(tx, 1));
    const spans = await spansOf(() => transact(poolOfOne(url), work));
    expect(spans.map(({ sql }) => sql)).toEqual(['BEGIN', 'DELETE FROM log', 'INSERT INTO log VALUES ($1)', 'COMMIT']);
  });

  test.each([
    ['insert', (db, n) => insert('log', db, { n }), /INSERT INTO .*"log"/],
    ['bulkInsert', (db, n) => bulkInsert('log', db, [{ n }]), /INSERT INTO .*"log"/],
    ['bulkUpsert', (db, n) => bulkUpsert('log', db, [{ n }]), /INSERT INTO .*"log"/],
    ['copyInsert', (db, n) => copyInsert('log', db, many(n)), /^COPY /],
    ['copyUpsert', (db, n) => copyUpsert('log', db, many(n)), /(?:^|; )COPY /],
  ])('%s shows the statement that writes, and its error', async (_, write, pattern) => {
    const one = poolOfOne(url);
    for (const n of [1, 2, 3]) {
      const spans = await spansOf(() => write(one, n));
      expect(spans.filter(({ sql }) => pattern.test(sql))).toHaveLength(1);
      expect(spans.filter(({ sql, error }) => sql === undefined || error)).toEqual([]);
    }
    expect(await spansOf(() => failureOf(write(one, 'x')))).toContainEqual(
      expect.objectContaining({ sql: expect.stringMatching(pattern), error: expect.stringContaining('integer') }),
    );
    expect((await stored()).slice(0, 3)).toEqual([1, 2, 3]);
  });
});
