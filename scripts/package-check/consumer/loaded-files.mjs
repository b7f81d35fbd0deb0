// Prints every file that importing the main entry loads.
import { createRequire, register } from 'node:module';

const hook = `
  import { writeSync } from 'node:fs';
  export function load(url, context, next) {
    writeSync(1, url + '\\n');
    return next(url, context);
  }`;
register(`data:text/javascript,${encodeURIComponent(hook)}`);
await import('pgstruct');
console.log(Object.keys(createRequire(import.meta.url).cache).join('\n'));
