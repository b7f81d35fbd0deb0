// Prints every file that importing the main entry loads, and for a bundle the source files that it is made of.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

await import('pgstruct');
for (const file of Object.keys(createRequire(import.meta.url).cache)) {
  console.log([file, ...(readFileSync(file, 'utf8').match(/(?<=^\/\/ ?(#region )?)src\/.*/gm) ?? [])].join('\n'));
}
