import { count, faster } from '../jobs.js';
import { ratioOf, table } from '../report.js';
import { clients } from './clients.js';
import { CALLERS, CONNECTIONS, jobs } from './jobs.js';

/** The section and the ratios for what `measureService` has given. */
export function serviceReport(results) {
  const ids = Object.keys(results[0].rates);
  const cell = ({ median, p50, p99 }) => `${count(median)} (${p50.toFixed(1)}, ${p99.toFixed(1)})`;
  const rows = results.map(({ id, route, rates }) => [jobs[id].title, route, ...ids.map((each) => cell(rates[each]))]);
  const ratios = results.flatMap(({ id, route, rates }) => {
    const { title, againstPg, againstPostgres } = jobs[id];
    const targets = [faster('pgstruct', againstPg, 'pg'), faster('pgstruct-tuned', againstPostgres, 'postgres')];
    return targets.flatMap((target) => ratioOf(`service, ${route}: ${title}`, target, rates, clients));
  });
  const section = [
    `### A service: ${CALLERS} callers on ${CONNECTIONS} connections`,
    'Calls a second, and in brackets the median and the 99th percentile of their latency in milliseconds.',
    table(['Job', 'Network', ...ids.map((id) => clients[id].label)], rows),
  ].join('\n\n');
  return { section, ratios };
}
