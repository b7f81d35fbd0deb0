import { onTestFinished, vi } from 'vitest';
import { connect } from '../../support/routes.js';

/** Options that send a write down the general route, whatever it would have taken. */
export const GENERAL = { [Symbol.for('pgstruct.route')]: 'general' };

/** The SQL of each Parse and Query message among the bytes that a client has written. */
function statementsIn(bytes) {
  const statements = [];
  for (let at = 0; at < bytes.length; at += 1 + bytes.readInt32BE(at + 1)) {
    const [first, second] = bytes.toString('utf8', at + 5, at + 1 + bytes.readInt32BE(at + 1)).split('\0');
    if (bytes[at] === 'P'.charCodeAt(0)) statements.push(second);
    if (bytes[at] === 'Q'.charCodeAt(0)) statements.push(first);
  }
  return statements;
}

/** Gives a function that runs a call, and tells its outcome, what the client sent for it and the errors that it got. */
export function watch(client) {
  const written = vi.spyOn(client.connection.stream, 'write');
  const errors = [];
  client.connection.on('errorMessage', ({ code }) => errors.push(code));
  return async (call) => {
    written.mockClear();
    errors.length = 0;
    const outcome = await call().catch((error) => error);
    const writes = written.mock.calls.map(([bytes]) => Buffer.from(bytes));
    return { outcome, trips: writes.length, sent: statementsIn(Buffer.concat(writes)), errors: [...errors] };
  };
}

/** A client, and `watch` for it. */
export async function watchedClient(url) {
  const db = await connect(url);
  return { db, during: watch(db) };
}

/** Stops the clock by which a table's check expires, and gives a function that moves it on by some seconds. */
export function stopClock() {
  let now = process.uptime();
  const uptime = vi.spyOn(process, 'uptime').mockImplementation(() => now);
  onTestFinished(() => uptime.mockRestore());
  return (seconds) => {
    now += seconds;
  };
}
