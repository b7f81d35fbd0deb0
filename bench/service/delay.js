// The process of a proxy on loopback, which holds back all that the server sends for a millisecond.
import { connect, createServer } from 'node:net';

const server = new URL(JSON.parse(process.argv[2]).url);

const proxy = createServer({ noDelay: true }, (client) => {
  const upstream = connect({ host: server.hostname, port: server.port, noDelay: true });
  const held = [];
  // Node's timers count whole milliseconds, and so may fire almost at once.
  const passOn = () => {
    const now = performance.now();
    const due = held.findLastIndex(({ at }) => at <= now) + 1;
    if (due > 0) client.write(Buffer.concat(held.splice(0, due).map(({ bytes }) => bytes)));
    if (held.length > 0) setTimeout(passOn, 1);
  };
  upstream.on('data', (bytes) => {
    if (held.push({ bytes, at: performance.now() + 1 }) === 1) setTimeout(passOn, 1);
  });
  client.pipe(upstream);
  for (const socket of [client, upstream]) {
    socket.on('error', () => {});
    socket.on('close', () => [client, upstream].forEach((each) => void each.destroy()));
  }
});

proxy.listen(0, '127.0.0.1', () => {
  process.on('message', () => process.send(Object.assign(new URL(server), { port: proxy.address().port }).href));
  process.on('disconnect', () => process.exit());
  process.send('ready');
});
