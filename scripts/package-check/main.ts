// Installs the package as users will, from a tarball and from a git URL, into empty projects outside the checkout,
// and uses it there against a real server.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { queryOnce } from '../../test/support/scratch.js';
import { startServer } from '../../test/support/server.js';
import { entries, root, run, tool } from '../checkout.js';

const folder = mkdtempSync(join(tmpdir(), 'pgstruct-package-'));
const server = await startServer();
const env = { DATABASE_URL: server.url };

try {
  await check('pack', () => run('npm', ['pack', '--pack-destination', folder]));
  const tarball = join(folder, readdirSync(folder)[0] as string);
  await check('publint', () => run(tool('publint'), ['run', tarball, '--strict']));
  // That rule is for Node before 20.19, which cannot require() a module. The runs below show that ours can.
  await check('Are The Types Wrong', () => run(tool('attw'), [tarball, '--ignore-rules', 'cjs-resolves-to-esm']));

  const project = await checkInstall('tarball', tarball);
  await check('strict TypeScript, both kinds of decorators', () => checkTypeScript(project));
  await check('the main entry loads only itself', () => checkLoadedFiles(project));
  await check('bundled and minified', () => checkBundles(project));

  await checkInstall('git', `git+${pathToFileURL(commitWorkingTree())}`);
} finally {
  await server.stop();
  rmSync(folder, { recursive: true });
}

async function check(title: string, work: () => unknown): Promise<void> {
  await work();
  console.log(`ok  ${title}`);
}

async function checkInstall(name: string, specifier: string): Promise<string> {
  const project = join(folder, name);
  cpSync(fileURLToPath(new URL('consumer', import.meta.url)), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');

  await check(`${name}: install`, () =>
    run('npm', ['install', '--no-audit', '--no-fund', specifier], { cwd: project }),
  );
  await check(`${name}: import`, () => runRoundTrip(project, 'by-import.mjs'));
  await check(`${name}: require`, () => runRoundTrip(project, 'by-require.cjs'));
  await check(`${name}: every entry is one module by import and by require`, () =>
    run('node', ['entries.mjs', ...entries().map((entry) => entry.name)], { cwd: project }),
  );
  await check(`${name}: the command`, async () => {
    run(join(project, 'node_modules/.bin/pgstruct'), ['migrate', 'up'], { cwd: project, env });
    assert.deepEqual(await queryOnce(server.url, 'TABLE migrated'), [{ answer: 42 }]);
    await queryOnce(server.url, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  });
  return project;
}

function runRoundTrip(cwd: string, program: string): void {
  assert.equal(run('node', [program], { cwd, env }), 'round trip done\n');
}

function checkTypeScript(project: string): void {
  for (const legacy of ['false', 'true']) {
    run(tool('tsc'), ['--experimentalDecorators', legacy], { cwd: project });
    runRoundTrip(project, 'out/typed.js');
  }
}

function checkLoadedFiles(project: string): void {
  const loaded = run('node', ['loaded-files.mjs'], { cwd: project }).split('\n');
  assert.ok(
    loaded.some((file) => file.includes('/pgstruct/dist/copy/')),
    'The hook did not see the modules load.',
  );
  assert.ok(
    loaded.some((file) => file.includes('/pg/lib/')),
    'The CommonJS files were not listed.',
  );
  const unwanted = /\/node_modules\/wkx\/|\/pgstruct\/dist\/(values\/postgis|migrate|testing|cli)\//;
  assert.deepEqual(
    loaded.filter((file) => unwanted.test(file)),
    [],
  );
}

function checkBundles(project: string): void {
  // Away from node_modules, so that nothing left out of a bundle can be found.
  const alone = join(folder, 'bundles');
  // pg is CommonJS, so a bundle that is a module must bring its own require.
  const withRequire = `import { createRequire as _cr } from 'node:module'; const require = _cr(import.meta.url);`;
  for (const [format, file, js] of [
    ['cjs', 'app.cjs', ''],
    ['esm', 'app.mjs', withRequire],
  ] as const) {
    buildSync({
      entryPoints: [join(project, 'typed.ts')],
      outfile: join(alone, file),
      bundle: true,
      minify: true,
      platform: 'node',
      target: 'node20',
      format,
      banner: { js },
    });
    runRoundTrip(alone, file);
  }
}

/** A repository of the files as they are now, so that uncommitted changes are checked too. */
function commitWorkingTree(): string {
  const repository = join(folder, 'repository');
  mkdirSync(repository);
  for (const file of run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']).split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file));
  }
  const git = (...args: string[]) => run('git', args, { cwd: repository });
  git('init');
  git('add', '.');
  git('-c', 'user.name=check', '-c', 'user.email=check@example.invalid', 'commit', '--no-gpg-sign', '-m', 'Snapshot');
  return repository;
}
