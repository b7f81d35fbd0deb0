// What the checks share: a user's project outside the checkout, and how a step is reported.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root, run } from '../checkout.js';

/** What a check is given. */
export interface Site {
  /** A temporary folder, for its projects. */
  readonly folder: string;
  /** The packed package. */
  readonly tarball: string;
  /** A superuser's URL of a server that is only for this run. */
  readonly url: string;
}

/** A folder with a package.json, whose programs find the server in `DATABASE_URL` and `TEST_DATABASE_URL`. */
export class Project {
  readonly #folder: string;
  readonly #env: NodeJS.ProcessEnv;

  /** Copies `template`, a folder of the checkout, without what was installed or built there. */
  constructor(site: Site, name: string, template: string) {
    this.#folder = join(site.folder, name);
    this.#env = {
      DATABASE_URL: site.url,
      TEST_DATABASE_URL: site.url,
      NO_COLOR: '1',
      // Bun and Deno are to call nobody, and to leave nothing in the home folder.
      DO_NOT_TRACK: '1',
      BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
      DENO_NO_UPDATE_CHECK: '1',
      DENO_DIR: join(site.folder, 'deno-cache'),
    };
    const filter = (path: string) => !['node_modules', 'dist'].includes(basename(path));
    cpSync(join(root, template), this.#folder, { recursive: true, filter });
  }

  path(file: string): string {
    return join(this.#folder, file);
  }

  /** Gives what the program printed, and throws if it fails. */
  run(program: string, ...args: string[]): string {
    return run(program, args, { cwd: this.#folder, env: this.#env });
  }

  /** Installs what the lock file has, if there is one, and the packages named. */
  install(...args: string[]): void {
    this.run('npm', 'install', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund', ...args);
  }

  /** Runs a program that ends by saying that it is done, which one that only stops waiting does not. */
  roundTrip(program: string, ...args: string[]): void {
    assert.equal(this.run(program, ...args), 'round trip done\n');
  }
}

/** Does one step, and prints that it passed and how long it took. */
export async function check(title: string, work: () => unknown): Promise<void> {
  const start = performance.now();
  await work();
  console.log(`ok  ${title} (${((performance.now() - start) / 1000).toFixed(1)} s)`);
}
