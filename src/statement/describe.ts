// Asking for a statement's types: the round trip that a first call has and a warm one has not.
import { compositesIn, TypeCatalog } from '../catalog/index.js';
import { checkSetting, type Session } from '../connection/index.js';
import type { PgType } from '../values/index.js';
import { type Description, type Exchange, Request } from '../wire/index.js';
import { StatementCache, StatementTypes } from './cache.js';
import { firstStatement, isPreparable } from './kind.js';
import { typedColumns } from './query.js';

/** Longer SQL is generated, seldom comes twice, and would make the cache large. */
const MAX_REMEMBERED_LENGTH = 20_000;

/** Types to run a statement by. */
export interface Described {
  readonly types: StatementTypes;
  /** Whether they are sure to be those of the run, so that whatever it is refused for is final. */
  readonly verified: boolean;
  /** Whether the parameters' types were asked for in this very exchange. */
  readonly fresh?: boolean;
  /** Whether the statement is still the server's unnamed one. */
  readonly parsed?: boolean;
}

/** Asks the parser for a composite's attributes. Unlike a query on the catalog, it has them as rows are printed. */
export function askLayout(request: Request, { oid }: PgType): Description {
  return request.parse('SELECT ($1).*', '', [oid]).describe('S');
}

interface Asking {
  readonly session: Session;
  readonly wire: Exchange;
  /** Whether to leave the implicit transaction open, so that the statement's locks keep its types true. */
  readonly hold: boolean;
  /** The statement has run, so its result is wanted even after an abort. */
  readonly late?: boolean;
}

const ask = ({ wire, hold, late }: Asking, request: Request): Promise<void> =>
  wire.send(hold ? request.flush() : request.sync(), late);

/**
 * Reads types from the catalog, unless that has `justBeenRead`. With `layouts`, which it adds to, composites are sure to
 * be as the parser has them.
 */
export async function readTypesOn(
  asking: Asking,
  oids: readonly number[],
  layouts?: Map<number, Description['columns']>,
  justBeenRead = false,
) {
  const catalog = TypeCatalog.of(asking.session.connection);
  const query = async (text: string, values: readonly string[]) => {
    const request = new Request();
    const execution = request.run(text, { values });
    await ask(asking, request);
    return execution;
  };
  for (let fromMemory = justBeenRead; ; fromMemory = true) {
    const known = fromMemory ? catalog.recall(oids, layouts) : undefined;
    const { types, latest } = known ? { types: known, latest: false } : await catalog.read(oids, query, layouts);
    const unverified = latest ? [] : compositesIn(types).filter(({ oid }) => !layouts?.has(oid));
    if (layouts === undefined || unverified.length === 0) return { types, verified: unverified.length === 0 };
    const request = new Request();
    const answers = unverified.map((type) => [type.oid, askLayout(request, type)] as const);
    await ask(asking, request);
    for (const [oid, { columns }] of answers) layouts.set(oid, columns);
  }
}

/** Whether a later run can go by these types and still notice in time that they have changed. */
function isReusable(text: string, { parameters, unchangedSql }: StatementTypes, prepare: boolean): boolean {
  // Attributes that have changed places would take each other's values.
  if (compositesIn(parameters).length > 0 || (text.length > MAX_REMEMBERED_LENGTH && !prepare)) return false;
  if (isPreparable(text)) return true;
  // Behind the check of user types, a procedure could not commit. A FETCH or EXECUTE gives whatever its name stands for.
  return unchangedSql === undefined && !/^(?:fetch|execute)\b/i.test(firstStatement(text));
}

/** Describes a statement and remembers its types. With `insist`, nothing is taken from memory that may be stale. */
export async function describe(session: Session, wire: Exchange, text: string, insist: boolean): Promise<Described> {
  const { connection } = session;
  const [cache, catalog] = [StatementCache.of(connection), TypeCatalog.of(connection)];
  // Any other statement must be the first of its transaction, or a procedure could not commit.
  const asking = { session, wire, hold: isPreparable(text) };

  const request = new Request();
  const canAsk = wire.status !== 'E';
  const encoding = canAsk && !connection.encoding ? request.run('SHOW client_encoding') : undefined;
  const pid =
    canAsk && asking.hold && (connection.proxied === undefined || connection.timeZone === undefined)
      ? request.run(`SELECT pg_catalog.pg_backend_pid(), pg_catalog.current_setting('TimeZone')`)
      : undefined;
  const description = request.parse(text).describe('S');
  try {
    await ask(asking, request);
  } catch (error) {
    cache.forget(text);
    throw error;
  } finally {
    connection.encoding ??= encoding?.rows[0]?.[0] ?? undefined;
    const [backend, timeZone] = pid?.rows[0] ?? [];
    connection.noteBackend(backend);
    connection.timeZone ??= timeZone ?? undefined;
  }
  checkSetting('client_encoding', connection.encoding);

  const { columns, parameterOids } = description;
  const oids = [...columns.map(({ typeOid }) => typeOid), ...parameterOids];
  const conclude = (all: readonly PgType[], verified: boolean, parsed: boolean): Described | undefined => {
    const types = new StatementTypes(all.slice(columns.length), typedColumns(columns, all), catalog.unchangedSql(all));
    const reusable = isReusable(text, types, session.prepare);
    if (!reusable) cache.forget(text);
    if (!verified && (insist || !reusable)) return undefined;
    return { types: reusable ? cache.remember(text, types) : types, verified, fresh: true, parsed };
  };
  const known = insist ? undefined : catalog.recall(oids);
  const fromMemory = known && conclude(known, catalog.isCertain(known), asking.hold);
  if (fromMemory) return fromMemory;
  const read = await readTypesOn(asking, oids);
  const concluded = conclude(read.types, read.verified, false);
  return concluded ?? (conclude((await readTypesOn(asking, oids, new Map(), true)).types, true, false) as Described);
}
