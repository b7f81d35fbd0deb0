import pg from 'pg';
import { selectValue } from 'pgstruct';
import { expect, onTestFinished } from 'vitest';

/** A connected client that is ended with the test. */
export async function connect(url, config = {}, Client = pg.Client) {
  const client = new Client({ connectionString: url, ...config });
  client.on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** Hides everything of a client but `query`, as serverless drivers and wrappers do. */
export const queryOnly = (client) => ({ query: (...args) => client.query(...args) });

/** Each way that a read can take. Run a query twice on one: the first run and later ones differ too. */
export const ROUTES = {
  direct: async (url) => ({ db: await connect(url), options: {} }),
  prepared: async (url) => ({ db: await connect(url), options: { prepare: true } }),
  pipelined: async (url) => ({ db: await connect(url, { pipeline: true }), options: {} }),
  'query only': async (url) => ({ db: queryOnly(await connect(url)), options: {} }),
};

/** Runs `read` twice and gives both outcomes, each a value or an error. */
export async function twice(read) {
  const attempt = () => read().catch((error) => error);
  return [await attempt(), await attempt()];
}

/** Gives a function that runs `read(db, options)` twice on a new connection, and checks that the outcomes agree. */
export function agreeing(open, url) {
  return async (read) => {
    const { db, options } = await open(url);
    const [first, second] = await twice(() => read(db, options));
    expect(second).toStrictEqual(first);
    expect(await selectValue(db, 'SELECT 1')).toBe(1);
    return first;
  };
}
