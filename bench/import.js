// How long a fresh process takes to load pgstruct, which loads pg, against pg alone.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { median } from './measure.js';

/** There the name pgstruct stands for the build in dist/, and pg for the copy that it loads. */
const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));

const WAYS = {
  import: { type: 'module', load: (name) => `await import('${name}')` },
  require: { type: 'commonjs', load: (name) => `require('${name}')` },
};

/** The milliseconds of the load alone, without Node's start. */
async function timeLoad({ type, load }, name) {
  const script = `{
    const start = process.hrtime.bigint();
    ${load(name)};
    const took = process.hrtime.bigint() - start;
    process.stdout.write(String(took));
  }`;
  const env = { ...process.env, NODE_OPTIONS: '', NODE_COMPILE_CACHE: '' };
  const { stdout } = await promisify(execFile)(process.execPath, [`--input-type=${type}`, '--eval', script], {
    cwd: CHECKOUT,
    env,
  });
  return Number(stdout) / 1e6;
}

/** A round is a process for each, in alternating order. */
export async function importReport(rounds) {
  const ratios = [];
  for (const [title, way] of Object.entries(WAYS)) {
    // Brings the files into the system's cache.
    await timeLoad(way, 'pgstruct');
    const times = { pg: [], pgstruct: [] };
    for (let round = 0; round < rounds; round++) {
      for (const name of round % 2 ? ['pg', 'pgstruct'] : ['pgstruct', 'pg'])
        times[name].push(await timeLoad(way, name));
    }
    const ratio = median(times.pgstruct.map((time, round) => time / times.pg[round]));
    ratios.push({ job: `${title} in a new process`, measure: 'time: pgstruct with pg ÷ pg', ratio, atMost: 1.5 });
  }
  return { ratios };
}
