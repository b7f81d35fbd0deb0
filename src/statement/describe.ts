// Asks the server for a statement's types. Only a statement's first run on a connection needs this round trip.
import { compositesIn, TypeCatalog } from '../catalog/index.js';
import { checkSetting, type Session } from '../connection/index.js';
import type { PgType } from '../values/index.js';
import { type Description, type Exchange, Request } from '../wire/index.js';
import { StatementCache, StatementTypes } from './cache.js';
import { firstStatement, isPreparable } from './kind.js';
import { typedColumns } from './query.js';

/** Longer SQL is generated, seldom comes twice, and would make the cache large. */
const MAX_REMEMBERED_LENGTH = 20_000;

/** The types to run a statement with. */
export interface Described {
  readonly types: StatementTypes;
  /** Whether the types are known to be current, so that an error is final and is not retried. */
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
 * Reads types from the catalog, or first from its cache if it has `justBeenRead`. With `layouts`, each composite type
 * is also verified against the parser, whose answers are added to that map.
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

/** Whether a later run can use these types from the cache, and still notice a change before it does harm. */
function isReusable(text: string, { parameters, unchangedSql }: StatementTypes, prepare: boolean): boolean {
  // Attributes that have changed places would take each other's values.
  if (compositesIn(parameters).length > 0 || (text.length > MAX_REMEMBERED_LENGTH && !prepare)) return false;
  if (isPreparable(text)) return true;
  // A procedure cannot commit after the query that checks user-defined types. And the result of FETCH or EXECUTE
  // depends on what its name refers to at the time.
  return unchangedSql === undefined && !/^(?:fetch|execute)\b/i.test(firstStatement(text));
}

/** Describes a statement and caches its types. With `insist`, no cached type that may be stale is used. */
export async function describe(session: Session, wire: Exchange, text: string, insist: boolean): Promise<Described> {
  const { connection } = session;
  const [cache, catalog] = [StatementCache.of(connection), TypeCatalog.of(connection)];
  // Only a preparable statement can share its transaction with these queries. After them, a procedure could not commit.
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
