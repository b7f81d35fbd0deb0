// Builds the package into an emptied folder: node scripts/build.mjs [folder [flags for tsc]]. The default is dist/.
//
// There is one build, and it is CommonJS: Jest can load nothing else, and `import` finds its names too. So a process
// has one pgstruct however it is loaded. It is bundled, since most of the time of a load goes into finding files.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { deferCalls } from './deferred-calls.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const [folder = join(root, 'dist'), ...flags] = process.argv.slice(2);
const dir = resolve(folder);
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** `dist/cli/main.js` is named `cli/main`, and made from `src/cli/main.ts`. */
const nameOf = (path) => path.replace(/^(\.\/)?dist\/|\.js$/g, '');
const sourceOf = (path) => join(root, 'src', `${nameOf(path)}.ts`);
const entries = [manifest.bin.pgstruct, ...Object.values(manifest.exports).flatMap((entry) => entry.default ?? [])];

/** Whether the main entry imports a module, directly or not. */
function isCore(id, graph) {
  const importers = new Set(graph.getModuleInfo(id)?.importers);
  // The set grows during the loop, which then visits the additions too.
  for (const importer of importers) {
    for (const next of graph.getModuleInfo(importer).importers) importers.add(next);
  }
  return importers.has(sourceOf(manifest.main));
}

/**
 * A source file loads a dependency on demand with `const require = createRequire(import.meta.url)` and
 * `require('name')`. Without the first, the call is CommonJS's own, which a user's bundler follows.
 */
const plainRequire = {
  name: 'plain-require',
  transform: (code) => code.replace(/^const require = createRequire\(import\.meta\.url\);$/m, ''),
};

rmSync(dir, { recursive: true, force: true });
try {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '-p', root, '--emitDeclarationOnly', '--outDir', dir, ...flags], {
    stdio: 'inherit',
  });
} catch {
  process.exit(1);
}

const deferred = deferCalls(sourceOf(manifest.main));
await build({
  cwd: root,
  input: { ...Object.fromEntries(entries.map((path) => [nameOf(path), sourceOf(path)])), ...deferred.input },
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  plugins: [plainRequire, deferred.plugin],
  transform: { target: 'node20.19' },
  // A warning, such as one of an import that was not found, means a broken package.
  onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
  checks: { pluginTimings: false },
  output: {
    dir,
    format: 'cjs',
    strict: true,
    esModule: true,
    // Two folders below package.json, as the command's source is, so that its relative URL holds in any chunk.
    chunkFileNames: 'chunks/[name].js',
    codeSplitting: { groups: [{ name: (id, graph) => (isCore(id, graph) ? 'core' : null) }] },
    comments: { jsdoc: false },
  },
});
writeFileSync(join(dir, 'package.json'), '{ "type": "commonjs" }\n');
chmodSync(join(dir, `${nameOf(manifest.bin.pgstruct)}.js`), 0o755);
