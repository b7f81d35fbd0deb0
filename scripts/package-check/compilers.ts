import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { transformSync } from '@swc/core';
import { buildSync } from 'esbuild';
import { run, tool } from '../checkout.js';
import { check, type Project, type Site } from './project.js';

/** Compiles and bundles the TypeScript programs of consumer/, and runs what comes out. */
export async function checkCompilers(site: Site, project: Project): Promise<void> {
  await check('strict TypeScript, both kinds of decorators', () => {
    for (const legacy of ['false', 'true']) {
      project.run(tool('tsc'), '--experimentalDecorators', legacy);
      project.roundTrip('node', 'out/typed.js');
    }
  });
  await check('classes that import each other, with emitDecoratorMetadata', () => checkCircular(project));
  await check('bundled and minified', () => checkBundles(site, project));
}

/** The manual's way round must work, and must be needed. */
function checkCircular(project: Project): void {
  const post = project.path('circular/post.ts');
  const withAlias = readFileSync(post, 'utf8');
  for (const compile of [() => project.run(tool('tsc'), '-p', 'circular'), () => compileWithSwc(project)]) {
    writeFileSync(post, withAlias.replace('Related<Author>', 'Author'));
    compile();
    assert.throws(() => project.run('node', 'circular/out/main.js'), /Cannot access 'Author' before initialization/);
    writeFileSync(post, withAlias);
    compile();
    project.roundTrip('node', 'circular/out/main.js');
  }
}

function compileWithSwc(project: Project): void {
  for (const name of ['author', 'post', 'main']) {
    const { code } = transformSync(readFileSync(project.path(`circular/${name}.ts`), 'utf8'), {
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: true },
      },
    });
    writeFileSync(project.path(`circular/out/${name}.js`), code);
  }
}

function checkBundles(site: Site, project: Project): void {
  // pg is CommonJS, so a bundle that is a module must bring its own require.
  const withRequire = `import { createRequire as _cr } from 'node:module'; const require = _cr(import.meta.url);`;
  for (const [format, file, js] of [
    ['cjs', 'app.cjs', ''],
    ['esm', 'app.mjs', withRequire],
  ] as const) {
    // Away from node_modules, so that nothing left out of a bundle can be found.
    const outfile = `${site.folder}/bundles/${file}`;
    buildSync({
      entryPoints: [project.path('typed.ts')],
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      target: 'node20',
      format,
      banner: { js },
    });
    assert.equal(run('node', [outfile], { cwd: site.folder, env: { DATABASE_URL: site.url } }), 'round trip done\n');
  }
}
