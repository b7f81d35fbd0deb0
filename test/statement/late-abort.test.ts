// A statement whose rows need the server once more has committed by then. An abort must not call it undone.
import { Composite, select } from 'pgstruct';
import { expect, test } from 'vitest';
import { bareClient, proxyTo, useLog } from '../support/harness.js';

const { url, stored } = useLog();

class Host {
  address;
}
class Inserted {
  @Composite(() => Host) host;
}

const SQL = `INSERT INTO log VALUES ($1) RETURNING ROW('1.2.3.4'::inet) AS host`;

test('no cancel is aimed at the printing of its values', async () => {
  const proxy = await proxyTo(url);
  const client = await bareClient(proxy.url);
  await select(Inserted, client, SQL, [0]);
  const [line] = proxy.lines;
  const controller = new AbortController();
  const held = line.holdAt({ flight: 2, offset: 0 });
  const call = select(Inserted, client, SQL, [1], { signal: controller.signal });
  await held;
  controller.abort();
  line.resume();
  expect([await call, await stored(), proxy.lines.length]).toEqual([[{ host: { address: '1.2.3.4' } }], [0, 1], 1]);
});
