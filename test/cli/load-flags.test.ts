import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { fileOf, useTables } from '../load/setup.js';
import { eventually } from '../support/harness.js';
import { pgstructHere } from './run.js';

const { url, table, stored } = useTables();

const env = { DATABASE_URL: url };
const load = (name: string, file: string, ...args: string[]) =>
  pgstructHere(['load', file, '--table', name, ...args], { env });
const rowsOf = async (name: string) => (await stored(name)).map((row) => row.map((value) => value ?? 'NULL').join('|'));

/** The flags that an error names, as a shell would pass them. */
function pasted(stderr: string): string[] {
  const line = /The file seems to need .*:\n(.*)/.exec(stderr)?.[1] ?? '';
  return `${execFileSync('bash', ['-c', `printf '%s\\0' ${line}`])}`.split('\0').slice(0, -1);
}

const FILLER = Array.from({ length: 12_000 }, (_, id) => `${id},${'x'.repeat(100)},1\n`).join('');

test.for<[string, string, string | Buffer, string[]]>([
  [
    'a bank statement',
    'day date, amount numeric, note text',
    Buffer.from(
      "Day;Amount;Note;It's $(ours)\n01.02.2024;1.234;Caf\xe9;x\n13.02.2024;-12,50;;\n\nTotal;1.221,50\n",
      'latin1',
    ),
    ['2024-02-01|1234|Café', '2024-02-13|-12.50|NULL'],
  ],
  [
    'the output of pandas',
    'code text, pop int, at timestamptz, seen date',
    ',code,pop,at,seen\n0,NA,NA,3/1/20 23:45,---\n1,AQ,..,3/22/20 1:00,2024-03\n',
    ['AQ|NULL|2020-03-22 01:00:00+00|2024-03-01', 'NA|NULL|2020-03-01 23:45:00+00|NULL'],
  ],
  ['a header in another language', 'id int, name text', 'Nr,Bezeichnung\n1,Ann\n', ['1|Ann']],
  ['a misspelt header', 'city text, name text', 'namme,citty\nAnn,Oslo\n', ['Oslo|Ann']],
  ['no header', 'id int, name text', '1,Ann\n2,Bo', ['1|Ann', '2|Bo']],
  ['the output of write.table', 'name text, n int', '"name"\t"n"\n"1"\t"a"\t5\n"2"\t"b"\t6\n', ['a|5', 'b|6']],
  ['a stray quote', 'id int, body text', 'id\tbody\n1\t"a\n2\t12"\n', ['1|"a', '2|12"']],
  ['comments', 'a int, b int', `${'# a note\n'.repeat(40)}a,b\n1\n`, ['1|NULL']],
  ["MySQL's CSV", 'a int, b text', 'a,b\n\\N,"x\\"y"\n', ['NULL|x"y']],
  ['many other columns', 'id int, price int', 'id,a,b,c,d,prise\n1,,,,,2\n', ['1|2']],
  ['a header with control characters', 'id int', 'id,"-a\x1b\n\'b"\n1,2\n', ['1']],
  [
    "MongoDB's export",
    'n int8, at timestamptz',
    '{"n": {"$numberLong": "1"}, "at": {"$date": "2024-03-05T10:00:00Z"}}',
    ['1|2024-03-05 10:00:00+00'],
  ],
])('the first error names every flag that %s needs', async ([, columns, content, rows]) => {
  const [name, file] = [await table(columns), fileOf(content)];
  const { code, stderr } = await load(name, file);
  expect(code).toBe(1);
  expect(await load(name, file, ...pasted(stderr))).toMatchObject({ code: 0 });
  expect(await rowsOf(name)).toEqual(rows);
});

test('the flags hold for the end of a long file too', async () => {
  const file = fileOf(`id,code,n\n-1,a,NA\n${FILLER}-2,NA,N/A\n`);
  const { stderr } = await load(await table('id int, code text, n int'), file);
  expect(pasted(stderr)).toEqual(['--column-nulls', 'n=NA', '--nulls', 'N/A']);
});

test('the error says where the file leaves a choice', async () => {
  const { stderr } = await load(await table('day date'), fileOf('day\n01/02/2024\n'));
  expect(stderr).toContain('--date-order DMY: or --date-order MDY, since the file does not show which');
});

test('--create prints its statement, and a dry run leaves no table', async () => {
  const file = fileOf('Order ID,Zip,Day\n1,00501,01/02/2024\n');
  expect((await load('orders', file)).stderr).toContain('use --create');
  expect(await load('orders', file, '--create', '--key=order_id', '--dry-run')).toEqual({
    code: 0,
    stdout: `CREATE TABLE "orders" (
  "order_id" integer,
  "zip" text,
  "day" text,
  PRIMARY KEY ("order_id")
);
1 inserted, 0 updated, 0 skipped.
This was a dry run: nothing was stored.
`,
    stderr: expect.stringMatching(/^Warning: "day" is text.*--date-order/),
  });
  const { stdout } = await load('orders', file, '--create', '--json', '--date-order=DMY');
  expect(JSON.parse(stdout).createTable).toContain('"day" date');
});

test('--replace, --value, --ignore-unknown and --nulls ---', async () => {
  const name = await table('shop int, n int', '(7, 1), (8, 1)');
  const args = ['--replace', '--delete-where', 'shop = 7', '--value', 'shop=7', '--ignore-unknown', '--nulls', '---'];
  expect(await load(name, fileOf('n,x\n---,1\n'), ...args)).toEqual({
    code: 0,
    stdout: '1 inserted, 0 updated, 0 skipped, 1 deleted.\nPassed over: "x".\n',
    stderr: '',
  });
  expect(await rowsOf(name)).toEqual(['7|NULL', '8|1']);
  expect(await load(name, fileOf('n\n'), '--replace')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--max-deleted'),
  });
  expect(await load(name, fileOf('n\n'), '--nulls', '--replace')).toMatchObject({ code: 2 });
});

test.for<[string, string[], string]>([
  ['id,note\n1,a\n,\n2,Source\n3,Total\n', [], 'use --skip-last 2'],
  ['id,note\n1,\\N\n', [], "use --format text. For CSV, use --escape '\\'"],
  ['id,note\n1,a\n', ['--skip-unchanged', '--set=note=now()'], '--update-where'],
])('a warning speaks of flags: %j', async ([text, args, words]) => {
  const outcome = await load(await table('id int PRIMARY KEY, note text'), fileOf(text), ...args, '--json');
  expect(outcome).toMatchObject({ code: 0, stderr: expect.stringContaining(words) });
  expect(JSON.parse(outcome.stdout).warnings).toEqual([expect.stringContaining(words)]);
});

test('--help lists the common flags first', async () => {
  const { stdout } = await pgstructHere(['load', '--help']);
  expect(stdout).toMatch(/\nOptions:\n {2}--table.*--create.*--help.*\nColumns:\n.*\nCells:\n.*--advance-sequences/s);
});

/** The URL of a proxy on loopback that lets a COMMIT through, and hangs up before its answer. */
async function cuttingAfterCommit(): Promise<string> {
  const { hostname, port } = new URL(url);
  const proxy = net.createServer((client) => {
    const server = net.connect(Number(port), hostname);
    let hasCommitted = false;
    for (const socket of [client, server]) socket.on('error', () => {});
    client.on('close', () => server.end());
    client.on('data', (bytes) => {
      hasCommitted ||= /(?<!ON )COMMIT\b/.test(bytes.toString('latin1'));
      server.write(bytes);
    });
    server.on('data', (bytes) => (hasCommitted ? client.destroy() : client.write(bytes)));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return Object.assign(new URL(url), { host: `127.0.0.1:${(proxy.address() as net.AddressInfo).port}` }).href;
}

test.for(['--insert', '--replace'])('the rejects are kept if the answer to COMMIT is lost: %s', async (mode) => {
  const [name, file] = [await table('n int'), fileOf('n\n1\n1.5\n')];
  const { code, stderr } = await load(
    name,
    file,
    '--rejects',
    `${file}.bad`,
    '--url',
    await cuttingAfterCommit(),
    mode,
  );
  expect(code).toBe(1);
  expect(stderr).toContain(`try again.\nThe rejected records are in ${file}.bad.`);
  expect(readFileSync(`${file}.bad`, 'utf8')).toBe('n\n1.5\n');
  await eventually(async () => expect(await rowsOf(name)).toEqual(['1']));
});
