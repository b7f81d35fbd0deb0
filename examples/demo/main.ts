import { Presets, SingleBar } from 'cli-progress';
import { copyUpsert, createPool, type Row, select, Wildcard } from 'pgstruct';
import { City, createCitiesTable, readCities } from './city.js';
import { scratchDatabase } from './database.js';

const database = await scratchDatabase();
const pool = createPool(database.url);

try {
  const locationType = await createCitiesTable(pool);
  const cities = readCities();
  console.log(`${count(cities.length)} cities from GeoNames (geonames.org, CC BY), located by ${locationType}\n`);

  await load('First load', cities);

  // A census in Japan. The second load finds the rows that differ, and leaves the others alone.
  for (const city of cities) {
    if (city.region.country === 'JP') city.population = Math.round(city.population * 0.99);
  }
  // The new edition has also lost its abandoned places, and has three mistakes.
  const edition: Row<City>[] = cities.filter((city) => city.featureCode !== 'PPLQ');
  for (const [at, population] of [-1, 2.5, 3e9].entries()) edition[at] = { ...edition[at], population };
  await load('Second load', edition);

  const started = performance.now();
  const stored = await select(City, pool, `SELECT ${Wildcard(City)} FROM cities`);
  console.log(`Read back: ${count(stored.length)} instances of City, ${rate(stored.length, started)}\n`);

  const largest = await select(
    City,
    pool,
    `SELECT ${Wildcard(City)} FROM cities WHERE region->>'country' = @country ORDER BY population DESC LIMIT 5`,
    { country: 'JP' },
  );
  console.table(
    largest.map(({ name, region, population, location }) => ({
      name,
      region: region.code,
      population,
      longitude: location.x,
      latitude: location.y,
    })),
  );
} finally {
  await pool.end();
  await database.stop();
}

async function load(title: string, cities: Row<City>[]): Promise<void> {
  const bar = new SingleBar({ format: '{bar} {percentage}% {phase}', clearOnComplete: true }, Presets.shades_classic);
  bar.start(cities.length, 0, { phase: '' });
  const started = performance.now();

  const rejects: string[] = [];
  const { inserted, updated, skipped, deleted } = await copyUpsert(City, pool, cities, {
    skipUnchanged: true,
    deleteMissing: { max: 1000 },
    onReject: ({ row, error }) => rejects.push(`  rejected ${String(row.name)}: ${error.message.split('\n')[0]}`),
    onProgress: ({ rows, phase }) => bar.update(rows, { phase }),
  }).finally(() => bar.stop());

  const counts = `${count(inserted)} inserted, ${count(updated)} updated, ${count(skipped)} unchanged, ${count(deleted)} deleted`;
  console.log(`${title}: ${counts}, ${rate(cities.length, started)}`);
  for (const line of rejects) console.log(line);
}

function count(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

function rate(rows: number, started: number): string {
  return `${count(rows / ((performance.now() - started) / 1000))} rows/s`;
}
