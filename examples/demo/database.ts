import { randomBytes } from 'node:crypto';
import { cleanUpAtExit } from '../../test/support/janitor.js';
import { queryOnce } from '../../test/support/scratch.js';
import { startServer } from '../../test/support/server.js';

/** Somewhere to make a mess: a new schema at `DATABASE_URL`, or else an embedded server. Gone after Ctrl-C too. */
export async function scratchDatabase(): Promise<{ url: string; stop(): Promise<void> }> {
  const given = process.env.DATABASE_URL;
  if (!given) return startServer();

  const schema = `pgstruct_demo_${randomBytes(4).toString('hex')}`;
  const url = new URL(given);
  const options = url.searchParams.get('options') ?? process.env.PGOPTIONS ?? '';
  url.searchParams.set('options', `${options} -c search_path=${schema}`);

  await queryOnce(given, `CREATE SCHEMA ${schema}`);
  return { url: url.href, stop: cleanUpAtExit({ chore: 'dropSchema', url: given, schema }) };
}
