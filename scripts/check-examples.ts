// Type-checks every TypeScript block of the README and docs/, each as a module of its own. Then runs the README's
// blocks, the recipes and each examples/*/main.ts, each in a new database. A page of recipes is named docs/recipes*.md,
// and its tests are in the file of the same name in scripts/recipes. The blocks of the README and the recipes must also
// pass `pgstruct check`, against what the `CREATE …` SQL blocks of their page make.
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { nameDatabase, offersPostgis, queryOnce, scratchServer } from '../test/support/scratch.js';
import { root, run, tool } from './checkout.js';

const isRecipes = (page: string): boolean => page.startsWith('docs/recipes');

interface Block {
  page: string;
  heading: string;
  line: number;
  language: string;
  code: string;
}

function blocksOf(page: string): Block[] {
  const text = readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(/^ *```(\w*).*\n([\s\S]*?)^ *```/gm)].map(({ 1: language = '', 2: code = '', index }) => ({
    page,
    heading:
      text
        .slice(0, index)
        .match(/(?<=^## ).*/gm)
        ?.at(-1) ?? '',
    line: text.slice(0, index).split('\n').length,
    language,
    code,
  }));
}

/** Writes a block where the compiler's line numbers are those of its page, and gives the path. */
function extract({ page, heading, line, code }: Block): string {
  const name = isRecipes(page) ? heading.toLowerCase().replaceAll(' ', '-') : `${page.replaceAll('/', '-')}-${line}`;
  const path = join(folder, `${name}.ts`);
  writeFileSync(path, '\n'.repeat(line) + code);
  return path;
}

function writeProject(name: string, files: string[]): string {
  const path = join(folder, name);
  writeFileSync(path, JSON.stringify({ extends: '../../tsconfig.tools.json', include: [], files }));
  return path;
}

async function runProgram(title: string, args: string[], setUp: string[]): Promise<string> {
  const { name, url } = nameDatabase(server);
  await queryOnce(server.url, `CREATE DATABASE ${name} TEMPLATE template0`);
  if (await offersPostgis(url)) await queryOnce(url, 'CREATE EXTENSION postgis');
  for (const sql of setUp) await queryOnce(url, sql);

  const { hostname: PGHOST, port: PGPORT, username, password } = new URL(url);
  const [PGUSER, PGPASSWORD] = [username, password].map(decodeURIComponent);
  const env = { DATABASE_URL: url, PGHOST, PGPORT, PGUSER, PGPASSWORD, PGDATABASE: name };
  const output = run(tool('tsx'), args, { env });
  console.log(`Ran ${title}`);
  return output;
}

/** Runs the tests of a page of recipes, which find its `CREATE …` statements in schema.sql beside them. */
async function runRecipes(page: string): Promise<void> {
  const tests = readFileSync(testsOf(page), 'utf8');
  const untried = modulesOf(page).find((block) => !tests.includes(`'./${basename(extract(block), '.ts')}.js'`));
  if (untried) throw new Error(`The tests of ${page} do not import the recipe "${untried.heading}".`);
  writeFileSync(join(folder, 'schema.sql'), schemaOf(page).join('\n'));
  await runProgram(page, [testsOf(page)], []);
}

async function checkQueries(page: string): Promise<void> {
  const project = writeProject('tsconfig.page.json', modulesOf(page).map(extract));
  const command = ['src/cli/main.ts', 'check', '--project', project, '--unchecked'];
  const report = await runProgram(`pgstruct check on ${page}`, command, schemaOf(page));
  if (/Not checked\. (?!What loadFile)/.test(report)) throw new Error(report);
}

const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...docs.map((name) => `docs/${name}`)];
const recipePages = pages.filter(isRecipes);
const testsOf = (page: string): string => join(folder, `${basename(page, '.md')}.ts`);
const blocks = pages.flatMap(blocksOf);
const modules = blocks.filter(({ language }) => language === 'ts' || language === 'typescript');
const modulesOf = (page: string): Block[] => modules.filter((block) => block.page === page);
const schemaOf = (page: string): string[] =>
  blocks
    .filter((block) => block.page === page && block.language === 'sql' && /^\s*CREATE\b/.test(block.code))
    .map(({ code }) => code);

// Inside the checkout, so that the blocks find their dependencies.
mkdirSync(join(root, '.scratch'), { recursive: true });
const folder = mkdtempSync(join(root, '.scratch/blocks-'));
const server = await scratchServer();
try {
  for (const page of recipePages) copyFileSync(join(root, 'scripts/recipes', basename(testsOf(page))), testsOf(page));
  run(tool('tsc'), ['-p', writeProject('tsconfig.json', [...modules.map(extract), ...recipePages.map(testsOf)])]);
  console.log(`Type-checked ${modules.length} blocks`);

  for (const block of modulesOf('README.md')) {
    await runProgram(`README.md:${block.line}`, [extract(block)], schemaOf('README.md'));
  }
  for (const page of recipePages) await runRecipes(page);
  for (const page of ['README.md', ...recipePages]) await checkQueries(page);

  for (const entry of readdirSync(join(root, 'examples'), { withFileTypes: true })) {
    if (!entry.isDirectory()) continue;
    // A project with dependencies of its own is installed and run by check:package.
    if (existsSync(join(root, 'examples', entry.name, 'package.json'))) continue;
    const main = `examples/${entry.name}/main.ts`;
    if (!existsSync(join(root, main))) throw new Error(`There is no ${main} to run.`);
    await runProgram(main, [main], []);
  }
} finally {
  rmSync(folder, { recursive: true });
  await server.stop();
}
