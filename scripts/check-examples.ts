// Type-checks every TypeScript block of the README and docs/, each as a module of its own. Then runs the README's
// blocks and each examples/*/main.ts, each in a new database. A README block finds there what the `CREATE …` SQL
// blocks of the README make.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nameDatabase, offersPostgis, queryOnce, scratchServer } from '../test/support/scratch.js';
import { root, run, tool } from './checkout.js';

interface Block {
  page: string;
  line: number;
  language: string;
  code: string;
}

function blocksOf(page: string): Block[] {
  const text = readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(/^ *```(\w*).*\n([\s\S]*?)^ *```/gm)].map(({ 1: language = '', 2: code = '', index }) => ({
    page,
    line: text.slice(0, index).split('\n').length,
    language,
    code,
  }));
}

/** Writes a block where the compiler's line numbers are those of its page, and gives the path. */
function extract({ page, line, code }: Block): string {
  const path = join(folder, `${page.replaceAll('/', '-')}-${line}.ts`);
  writeFileSync(path, '\n'.repeat(line) + code);
  return path;
}

async function runProgram(title: string, path: string, setUp: string[]): Promise<void> {
  const { name, url } = nameDatabase(server);
  await queryOnce(server.url, `CREATE DATABASE ${name} TEMPLATE template0`);
  if (await offersPostgis(url)) await queryOnce(url, 'CREATE EXTENSION postgis');
  for (const sql of setUp) await queryOnce(url, sql);

  const { hostname: PGHOST, port: PGPORT, username, password } = new URL(url);
  const [PGUSER, PGPASSWORD] = [username, password].map(decodeURIComponent);
  run(tool('tsx'), [path], { env: { DATABASE_URL: url, PGHOST, PGPORT, PGUSER, PGPASSWORD, PGDATABASE: name } });
  console.log(`Ran ${title}`);
}

const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const blocks = ['README.md', ...docs.map((name) => `docs/${name}`)].flatMap(blocksOf);
const modules = blocks.filter(({ language }) => language === 'ts' || language === 'typescript');
const schema = blocks
  .filter(({ page, language, code }) => page === 'README.md' && language === 'sql' && /^\s*CREATE\b/.test(code))
  .map(({ code }) => code);

// Inside the checkout, so that the blocks find their dependencies.
mkdirSync(join(root, '.scratch'), { recursive: true });
const folder = mkdtempSync(join(root, '.scratch/blocks-'));
const server = await scratchServer();
try {
  const config = { extends: '../../tsconfig.tools.json', include: [], files: modules.map(extract) };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  run(tool('tsc'), ['-p', folder]);
  console.log(`Type-checked ${modules.length} blocks`);

  for (const block of modules) {
    if (block.page === 'README.md') await runProgram(`README.md:${block.line}`, extract(block), schema);
  }
  for (const entry of readdirSync(join(root, 'examples'), { withFileTypes: true })) {
    if (!entry.isDirectory()) continue;
    // A project with dependencies of its own is installed and run by check:package.
    if (existsSync(join(root, 'examples', entry.name, 'package.json'))) continue;
    const main = `examples/${entry.name}/main.ts`;
    if (!existsSync(join(root, main))) throw new Error(`There is no ${main} to run.`);
    await runProgram(main, main, []);
  }
} finally {
  rmSync(folder, { recursive: true });
  await server.stop();
}
