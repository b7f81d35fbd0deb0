import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { basename } from 'node:path';

/** Gives the milliseconds that `work` takes. With a `name`, also writes `<name>.cpuprofile` and prints its top. */
export async function profiled(name, work) {
  const session = name ? new Session() : undefined;
  session?.connect();
  await session?.post('Profiler.enable');
  await session?.post('Profiler.setSamplingInterval', { interval: 250 });
  await session?.post('Profiler.start');

  const started = performance.now();
  await work();
  const time = performance.now() - started;

  if (session) {
    const { profile } = await session.post('Profiler.stop');
    session.disconnect();
    writeFileSync(`${name}.cpuprofile`, JSON.stringify(profile));
    console.log(`\nSelf time in ${name}.cpuprofile\n${hottest(profile).join('\n')}`);
  }
  return time;
}

function hottest({ nodes }) {
  const hits = new Map();
  for (const { callFrame, hitCount } of nodes) {
    const place = callFrame.url && ` ${basename(callFrame.url)}:${callFrame.lineNumber + 1}`;
    const key = (callFrame.functionName || '(anonymous)') + place;
    hits.set(key, (hits.get(key) ?? 0) + hitCount);
  }
  const total = [...hits.values()].reduce((sum, count) => sum + count, 0);
  const top = [...hits].sort((a, b) => b[1] - a[1]).slice(0, 15);
  return top.map(([key, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${key}`);
}
