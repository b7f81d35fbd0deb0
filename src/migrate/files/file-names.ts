import { type FileRole, TOOLS, type Tool } from '../tools/index.js';
import { parseVersion } from '../version.js';

/** What a file's name says about it. */
export interface FileName {
  readonly version: string;
  readonly name: string;
  readonly role: FileRole;
  readonly engine?: 'postgres' | 'other' | undefined;
  /** The tool that names or lays out its files so. */
  readonly tool?: Tool | undefined;
  /** For a down file: whether its version alone says what it undoes. */
  readonly anyName?: boolean;
}

/** A file that was found. */
export interface MigrationFile extends FileName {
  readonly path: string;
  /** The name of the file, or of the folder that its migration has to itself. */
  readonly entry: string;
  /** Of the files for one version and role, the highest rank is used. */
  readonly rank: number;
  /** What the folder's journal calls it. */
  readonly journalId?: string;
  /** The number in its name, if the journal's order gave it another version. */
  readonly formerVersion?: string | undefined;
  /** Why it must not be run, although a database may have it. */
  readonly doubt?: string | undefined;
  /** Set where the name alone is too little for that doubt. */
  readonly onlyIfItDrops?: boolean;
}

const POSTGRES = /^(postgres|postgresql|pg|pgsql|psql)$/i;
const OTHER_ENGINES = new Set(
  `cassandra clickhouse cockroach cockroachdb crdb db2 duckdb firebird h2 hsqldb mariadb mssql mysql oracle redshift
   snowflake spanner sqlite sqlite3 sqlserver tidb`.split(/\s+/),
);

const NAME = '(?:[-_. ]+(?<name>.*))?$';
const TIME = String.raw`[-_T](?<time>\d\d[-_.]?\d\d[-_.]?\d\d)`;
const DASHED_DATE = new RegExp(String.raw`^(?<date>(?:19|20)\d\d[-_][01]\d[-_][0-3]\d)(?:${TIME})?${NAME}`);
const DATE_AND_TIME = new RegExp(String.raw`^(?<date>(?:19|20)\d\d[01]\d[0-3]\d)${TIME}${NAME}`);
const FLYWAY = /^v(?<number>\d+(?:[._]\d+)*)__(?<name>.*)$/i;
const NUMBERED = new RegExp(String.raw`^v?(?<number>\d+(?:\.\d+)*)${NAME}`, 'i');

/** In any case of letters. */
export function isSqlFile(fileName: string): boolean {
  return /\.sql$/i.test(fileName);
}

/** Whether a suffix or a folder's name stands for PostgreSQL. */
export function namesPostgres(word: string): boolean {
  return POSTGRES.test(word);
}

/** Whether a suffix or a folder's name stands for another database. */
export function namesOtherEngine(word: string): boolean {
  return OTHER_ENGINES.has(word.toLowerCase());
}

/** Reads the name of a `.sql` file; `undefined` if it follows no convention. */
export function parseFileName(fileName: string): FileName | undefined {
  const tool = TOOLS.find((each) => each.fileName?.test(fileName));
  const [, stem, suffix = ''] = /^(.*)\.(\w+)\.sql$/is.exec(fileName) ?? [];
  const engine = engineOf(suffix);
  const special = tool?.readFileName?.((engine ? `${stem}.sql` : fileName).normalize());
  const read = special ? { ...special, engine, anyName: true } : parseCommonName(fileName);
  return read && { ...read, tool };
}

function engineOf(suffix: string): FileName['engine'] {
  return namesPostgres(suffix) ? 'postgres' : namesOtherEngine(suffix) ? 'other' : undefined;
}

function parseCommonName(fileName: string): FileName | undefined {
  const parts = fileName.split('.').slice(0, -1);
  let role: FileRole | undefined;
  let engine: FileName['engine'];
  for (; parts.length > 1; parts.pop()) {
    const suffix = parts.at(-1)?.toLowerCase() ?? '';
    if (!role && (suffix === 'up' || suffix === 'down' || suffix === 'snapshot')) role = suffix;
    else if (!engine && engineOf(suffix)) engine = engineOf(suffix);
    else break;
  }

  let stem = parts.join('.');
  const prefix = /^(forward|reverse)-/i.exec(stem)?.[0];
  if (prefix !== undefined) {
    if (role) return undefined;
    role = prefix.toLowerCase() === 'forward-' ? 'up' : 'down';
    stem = stem.slice(prefix.length);
  }
  const identity = parseStem(stem);
  return identity && { ...identity, role: role ?? 'up', engine };
}

/** The version and name in `0007_add_users`, `v0.0.10`, `V1_2__users` or `2024-03-10-093000_users`. */
export function parseStem(stem: string): Pick<FileName, 'version' | 'name'> | undefined {
  const match = DASHED_DATE.exec(stem) ?? DATE_AND_TIME.exec(stem) ?? FLYWAY.exec(stem) ?? NUMBERED.exec(stem);
  const { date, time = '000000', number = '', name = '' } = match?.groups ?? {};
  const version = parseVersion(date ? (date + time).replace(/\D/g, '') : number.replaceAll('_', '.'));
  // macOS spells accents in file names differently from other systems.
  return version === undefined ? undefined : { version, name: name.normalize() };
}
