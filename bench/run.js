import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { startServer } from '../test/support/server.ts';
import { chart } from './chart.js';
import { contenders } from './contenders/index.js';
import { measureExport } from './export.js';
import { fileReport, measureFiles } from './files.js';
import { importReport } from './import.js';
import { jobsFor } from './jobs.js';
import { measureJob, measureMemory, roundsFor } from './measure.js';
import { measureRejects, rejectReport } from './rejects.js';
import { jobReport, memoryReport, targetSection, withResults } from './report.js';
import { clients } from './service/clients.js';
import { jobs as serviceJobs, writeJobs } from './service/jobs.js';
import { measureService } from './service/measure.js';
import { serviceReport } from './service/report.js';
import { Tables } from './tables.js';

const SERVICE = Object.keys(serviceJobs).map((id) => `service-${id}`);
const SERVICE_WRITES = Object.keys(writeJobs).map((id) => `service-${id}`);
/** The jobs that have no choice of contenders. */
const OTHERS = {
  memory: async (size, bench) => memoryReport(await measureMemory(size * 25, bench)),
  rejects: async (size, bench) => rejectReport(await measureRejects(size / 2, bench)),
  file: async (size, bench) => fileReport(await measureFiles(size * 5, bench)),
  export: (size, { url, rounds }) => measureExport(size * 50, { url, rounds: Math.min(rounds, 3) }),
  import: (_, { rounds }) => importReport(roundsFor(true, rounds)),
};
const JOBS = [...SERVICE, ...jobsFor(0).map((job) => job.id), ...Object.keys(OTHERS)];
const CONTENDERS = Object.keys({ ...contenders, ...clients });
const HELP = `npm run bench -- [options]

With no options, runs everything and rewrites the results in docs/performance.md.

  --job a,b     only these jobs: ${JOBS.join(', ')}
                service-writes stands for all from ${SERVICE_WRITES[0]} to ${SERVICE_WRITES.at(-1)}
  --only a,b    only these contenders: ${CONTENDERS.join(', ')}
  --loopback    run the service jobs on loopback alone, and not again across a delay of 1 ms
  --rounds n    rounds to take the median of (default 5); short jobs get three times as many
  --rows n      rows in the main table, a multiple of 1000 (default 200000); the memory run has 25 times as many
  --binaries d  the bin folder of an installed PostgreSQL, to use instead of the embedded one, which has no JIT
  --profile     after the timed rounds, write a CPU profile of one more round of pgstruct
  --smoke       everything once, on 2000 rows, to see that it works; the page goes to .scratch/`;

function refuse(problem) {
  console.error(`${problem}\n\n${HELP}`);
  process.exit(2);
}

function readOptions() {
  const [string, boolean] = [{ type: 'string' }, { type: 'boolean' }];
  const options = {
    job: string,
    only: string,
    rounds: string,
    rows: string,
    binaries: string,
    loopback: boolean,
    profile: boolean,
    smoke: boolean,
    help: boolean,
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    refuse(error.message);
  }
}

function chosen(list, known) {
  const names = list?.split(',') ?? known;
  for (const name of names) if (!known.includes(name)) refuse(`There is no "${name}".`);
  return names;
}

const options = readOptions();
if (options.help) {
  console.log(HELP);
  process.exit();
}
const size = Number(options.rows ?? (options.smoke ? 2000 : 200_000));
const rounds = Number(options.rounds ?? (options.smoke ? 1 : 5));
if (!(size > 0 && size % 1000 === 0)) refuse('--rows must be a multiple of 1000.');
if (!(Number.isInteger(rounds) && rounds > 0)) refuse('--rounds must be a whole number, at least 1.');
const jobIds = chosen(options.job?.replace('service-writes', SERVICE_WRITES.join()), JOBS);
const contenderIds = chosen(options.only, CONTENDERS);
const jobs = jobsFor(size)
  .map((job) => ({ ...job, contenders: job.contenders.filter((id) => contenderIds.includes(id)) }))
  .filter((job) => jobIds.includes(job.id) && job.contenders.length > 0);
const clientIds = Object.keys(clients).filter((id) => contenderIds.includes(id));
const serviceIds = Object.keys(serviceJobs).filter((id) => clientIds.length > 0 && jobIds.includes(`service-${id}`));
const otherIds = options.only ? [] : Object.keys(OTHERS).filter((id) => jobIds.includes(id));
if (jobs.length + serviceIds.length + otherIds.length === 0)
  refuse('None of these contenders takes part in these jobs.');

// Vacuums and checkpoints would land in the time of whoever happens to be running.
const settings = { autovacuum: false, max_wal_size: '8GB', checkpoint_timeout: '1h', jit: true };
const server = await startServer({ settings, binaries: options.binaries });
const tables = await Tables.open(server.url, size);
const bench = { url: server.url, tables, rounds, profile: options.profile };

const parts = [];
function show(part) {
  parts.push(part);
  if (part.section) console.log(`\n${part.section}`);
}

if (serviceIds.length > 0) {
  const settings = { accounts: size / 10, rounds: roundsFor(true, rounds), milliseconds: options.smoke ? 20 : 200 };
  // One job is enough to show that the delay works.
  const delayed = options.loopback ? [] : serviceIds.slice(0, options.smoke ? 1 : undefined);
  show(serviceReport(await measureService(serviceIds, clientIds, { ...bench, ...settings, delayed })));
}
const results = [];
for (const job of jobs) {
  if (job.partitions) job.title += (await tables.hasJit()) ? ', with JIT' : ', without JIT';
  results.push({ job, rates: await measureJob(job, bench) });
  show(jobReport(results.at(-1)));
}
for (const id of otherIds) show(await OTHERS[id](size, bench));
console.log(`\n${targetSection(parts)}\n\nTook ${Math.round(process.uptime())} s.`);

const serverVersion = await tables.serverVersion();
await tables.close();
await server.stop();

if (!options.job && !options.only) {
  // Only the standard run may publish its figures.
  const folder = Object.keys(options).length === 0 ? 'docs' : '.scratch';
  const page = readFileSync('docs/performance.md', 'utf8');
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/performance.md`, withResults(page, parts, serverVersion));
  writeFileSync(`${folder}/performance.svg`, chart(results));
  console.log(`Wrote ${folder}/performance.md and ${folder}/performance.svg.`);
}
