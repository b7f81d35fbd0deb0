// Keeps the write calls out of what the main entry loads. Most of the time of a load goes into parsing, and they are
// nearly half of the code. They get a file of their own, and the entry gets a function for each that requires it.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Whatever the main entry exports from these folders must be a plain function. */
const DEFERRED = /^export \{([^}]*)\} from '(\.\/(?:build|bulk|copy|schema)\/index\.js)';$/gm;

const CHUNK = 'chunks/deferred';

/** Gives the further `input` and the `plugin` for the build of `main`, the path of the main entry's source. */
export function deferCalls(main) {
  const statements = [...readFileSync(main, 'utf8').matchAll(DEFERRED)];
  const names = statements.flatMap(([, list]) => list.match(/\w+/g));
  // No such file exists. Its place makes the statements' paths hold.
  const id = join(dirname(main), 'deferred.ts');

  const forwarders = `
let deferred;
const loadDeferred = () => (deferred ??= require("./${CHUNK}.js"));
${names.map((name) => `exports.${name} = function ${name}(...args) { return loadDeferred().${name}(...args); };`).join('\n')}
// After Jest's resetModules, a later require would load a second pgstruct.
if (process.env.JEST_WORKER_ID !== undefined) loadDeferred();
`;

  const plugin = {
    name: 'defer-calls',
    resolveId: (source) => (source === id ? id : null),
    load: (source) => (source === id ? statements.map(([statement]) => statement).join('\n') : null),
    transform: (code, source) => (source === main ? code.replace(DEFERRED, '') : null),
    footer: (chunk) => (chunk.facadeModuleId === main ? forwarders : ''),
  };
  return { input: { [CHUNK]: id }, plugin };
}
