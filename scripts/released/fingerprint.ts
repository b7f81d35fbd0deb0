// Tells whether a released test file is one of today's, which the main suite has already run.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';

/** vitest loads these for every test file. */
const SET_UP = ['test/support/global-setup.ts', 'test/support/seed.ts'];
/** What belongs to the tests. Everything else is the product, which is today's in both runs. */
const TEST_PATH = /^(?:test|examples|docs)\//;
const CODE = /\.(?:ts|mjs)$/;
const IMPORT = /^import ([^;']*) from '(\.[^']*)';\n/gm;
/** The start of any string, up to its first character that is not usual in a path. */
const POSSIBLE_PATH = /(?<=['"`])[\w.][\w./-]*/g;

const hash = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');

/** The test files of a project, relative to it. */
export function testFiles(project: string): string[] {
  const files = readdirSync(join(project, 'test'), { recursive: true, encoding: 'utf8' });
  return files.filter((file) => file.endsWith('.test.ts')).map((file) => `test/${file}`);
}

/**
 * A hash of a test file and of every helper and fixture that it names, directly or not. Moving a file leaves the hash as
 * it is, because neither the folders nor the order of relative imports count.
 */
export function fingerprint(project: string, file: string): string {
  const paths = new Set([file, ...SET_UP].map((path) => join(project, path)));
  const hashes: string[] = [];
  // The set grows during the loop, which then visits the additions too.
  for (const path of paths) {
    if (statSync(path).isDirectory()) {
      hashes.push(hashFolder(path));
    } else if (CODE.test(path)) {
      const code = readFileSync(path, 'utf8');
      hashes.push(hash(withoutImportFolders(code)));
      for (const named of namedPaths(project, path, code)) paths.add(named);
    } else {
      hashes.push(hash(readFileSync(path)));
    }
  }
  return hash([hashes[0], ...hashes.toSorted()].join());
}

function withoutImportFolders(code: string): string {
  const imports = [...code.matchAll(IMPORT)].map(([, names, source = '']) => `${names} from ${basename(source)}`);
  return [...imports.sort(), code.replace(IMPORT, '')].join('\n');
}

/** The files and folders that a string in `code` could name, from the file's own folder or from the project's. */
function namedPaths(project: string, file: string, code: string): string[] {
  return (code.match(POSSIBLE_PATH) ?? [])
    .filter((name) => /\w/.test(name))
    .flatMap((name) => [name, name.replace(/\.js$/, '.ts')])
    .flatMap((name) => [join(dirname(file), name), join(project, name)])
    .filter((path) => TEST_PATH.test(relative(project, path)) && existsSync(path));
}

function hashFolder(folder: string): string {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort();
  const files = names.filter((name) => statSync(join(folder, name)).isFile());
  return hash(files.map((name) => `${name} ${hash(readFileSync(join(folder, name)))}`).join());
}
