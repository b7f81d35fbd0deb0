// Runs `pgstruct check --project` on each folder of examples/, in a new database with the folder's schema.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nameDatabase, queryOnce, scratchServer } from '../test/support/scratch.js';
import { root, run, tool } from './checkout.js';

/** The other examples create their table in their own code. */
const CREATE_TABLE = /CREATE TABLE [^`]*/g;

function schemaOf(example: string): string {
  const file = ['schema.sql', 'migrations/1_users.up.sql'].map((name) => join(example, name)).find(existsSync);
  if (file) return readFileSync(file, 'utf8');
  const sources = readdirSync(example).filter((name) => name.endsWith('.ts'));
  const statements = sources.flatMap((name) => readFileSync(join(example, name), 'utf8').match(CREATE_TABLE) ?? []);
  // The demo chooses between a geometry and this.
  return statements.join(';').replace(/\$\{locationType\}/, 'bytea');
}

// Inside the checkout, so that the compiler and the parser are found.
mkdirSync(join(root, '.scratch'), { recursive: true });
const tsconfig = join(mkdtempSync(join(root, '.scratch/queries-')), 'tsconfig.json');
const server = await scratchServer();
try {
  for (const entry of readdirSync(join(root, 'examples'), { withFileTypes: true })) {
    if (!entry.isDirectory()) continue;
    const example = join(root, 'examples', entry.name);
    const { name, url } = nameDatabase(server);
    await queryOnce(server.url, `CREATE DATABASE ${name} TEMPLATE template0`);
    await queryOnce(url, schemaOf(example));
    const compilerOptions = entry.name === 'nestjs' ? { experimentalDecorators: true } : {};
    const project = { extends: '../../tsconfig.tools.json', compilerOptions, include: [example], exclude: [] };
    writeFileSync(tsconfig, JSON.stringify(project));
    const command = [join(root, 'src/cli/main.ts'), 'check', '--project', tsconfig, '--unchecked'];
    console.log(`examples/${entry.name}\n${run(tool('tsx'), command, { env: { DATABASE_URL: url } })}`);
  }
} finally {
  rmSync(join(tsconfig, '..'), { recursive: true });
  await server.stop();
}
