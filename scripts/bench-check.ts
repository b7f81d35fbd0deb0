// Times `pgstruct check --project` beside `tsc --noEmit`, on a project of 500 queries, under each compiler.
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { nameDatabase, queryOnce, scratchServer } from '../test/support/scratch.js';
import { root, run, tool } from './checkout.js';

const MODULES = 50;
const ROUNDS = 2;
const EXPECTED = `Checked 500 calls and ${MODULES} classes: no problems.`;

const tableSql = (n: number): string =>
  `CREATE TABLE t${n} (id int PRIMARY KEY, parent_id int, name text NOT NULL, note text, price numeric NOT NULL)`;

function moduleSource(n: number): string {
  const queries = (round: number): string => `
    export const list${round} = (db: Db) => select(Row, db, \`SELECT \${Wildcard(Row)} FROM t${n} LIMIT ${round}\`);
    export const get${round} = (db: Db, id: number) =>
      selectOne(Row, db, \`SELECT \${Wildcard(Row, { from: 'a', joined: { parent: 'p' } })}
        FROM t${n} a LEFT JOIN t${n} p ON p.id = a.parent_id WHERE a.id = @id + ${round}\`, { id });
    export const find${round} = (db: Db, name?: string, low?: number) =>
      select(Row, db, sql\`SELECT \${sql.wildcard(Row)} FROM t${n} WHERE id > ${round}
        \${name ? sql\`AND name = \${name}\` : sql\`\`} \${low ? sql\`AND price > \${low}\` : sql\`\`}\`);
    export const count${round} = (db: Db) =>
      selectValue<number>(db, 'WITH c AS (SELECT * FROM t${n} WHERE id > ${round}) SELECT count(*) FROM c');
    export const rename${round} = (db: Db, id: number, name: string) =>
      exec(db, 'UPDATE t${n} SET name = $2 WHERE id = $1 + ${round}', [id, name]);`;
  return `import { type Db, exec, Joined, select, selectOne, selectValue, sql, Table, Wildcard } from 'pgstruct';
    @Table('t${n}') export class Row {
      id!: number; name!: string; note!: string | null; price!: string;
      @Joined(() => Row) parent!: Row | null;
    }
    ${Array.from({ length: ROUNDS }, (_, round) => queries(round + 1)).join('')}`;
}

function timed(args: string[], cwd: string, env = {}): { seconds: number; output: string } {
  const start = performance.now();
  const output = run(process.execPath, args, { cwd, env });
  return { seconds: (performance.now() - start) / 1000, output };
}

const folder = mkdtempSync(join(tmpdir(), 'pgstruct-bench-'));
const app = join(folder, 'app');
const installed = join(app, 'node_modules');
const server = await scratchServer();
try {
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  run(tool('tsc'), ['-p', root, '--noCheck', '--outDir', join(installed, 'pgstruct/dist')]);
  copyFileSync(join(root, 'package.json'), join(installed, 'pgstruct/package.json'));
  mkdirSync(join(app, 'src'));
  const numbers = Array.from({ length: MODULES }, (_, n) => n);
  for (const n of numbers) writeFileSync(join(app, `src/m${n}.mts`), moduleSource(n));
  const compilerOptions = { target: 'ES2022', module: 'NodeNext', strict: true, skipLibCheck: true, types: ['node'] };
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const { name, url } = nameDatabase(server);
  await queryOnce(server.url, `CREATE DATABASE ${name} TEMPLATE template0`);
  await queryOnce(url, numbers.map(tableSql).join(';'));

  for (const compiler of ['typescript-5', 'typescript-6', 'typescript']) {
    rmSync(join(installed, 'typescript'), { force: true });
    symlinkSync(join(root, 'node_modules', compiler), join(installed, 'typescript'), 'junction');
    const tsc = timed([join(installed, 'typescript/bin/tsc'), '--noEmit'], app).seconds;
    const command = [join(installed, 'pgstruct/dist/cli/main.js'), 'check', '--project'];
    const { seconds, output } = timed(command, app, { DATABASE_URL: url });
    if (output.trim() !== EXPECTED) throw new Error(`Expected "${EXPECTED}", and got:\n${output}`);
    const share = seconds / (2 * tsc + 5);
    console.log(
      `${compiler}: tsc ${tsc.toFixed(1)} s, check ${seconds.toFixed(1)} s, ${share.toFixed(2)} of 2 × tsc + 5 s`,
    );
  }
} finally {
  rmSync(folder, { recursive: true });
  await server.stop();
}
