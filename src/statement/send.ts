import { TypeCatalog } from '../catalog/index.js';
import type { Connection, Session } from '../connection/index.js';
import { PgStructError } from '../errors.js';
import type { Exchange } from '../wire/index.js';
import { Attempt, type Place } from './attempt.js';
import { StatementCache, StatementTypes } from './cache.js';
import { type Described, describe } from './describe.js';
import type { Query, RowSink } from './query.js';

const NO_TYPES: Described = { types: new StatementTypes([], []), verified: true };

const OUTDATED = new PgStructError('TABLE_CHANGED', 'The server has refused the statement by these types.');

/** Whether a query that has `types` was refused before it ran. */
export const isOutdated = (error: unknown): boolean => error === OUTDATED;

const adopted = new WeakMap<object, StatementTypes>();

function adopt(connection: Connection, text: string, known: NonNullable<Query['types']>): StatementTypes {
  if (!adopted.has(known)) {
    const all = [...known.parameters, ...known.columns.map(({ type }) => type)];
    adopted.set(
      known,
      new StatementTypes(known.parameters, known.columns, TypeCatalog.of(connection).unchangedSql(all)),
    );
  }
  return StatementCache.of(connection).adopt(text, adopted.get(known) as StatementTypes);
}

/** The types that a query can be sent by at once, if there are any. */
export function recall({ connection }: Session, { text, values, open, types: known }: Query): Described | undefined {
  // The first description on a connection also learns how that is set up.
  if (values.length === 0 && open === undefined && connection.encoding && connection.proxied !== undefined)
    return NO_TYPES;
  const types = known ? adopt(connection, text, known) : StatementCache.of(connection).recall(text);
  return types && { types, verified: false };
}

/** A flight, or `undefined` if the query cannot go by these types, which may have changed since. */
export function tryAttempt<Sink extends RowSink>(
  session: Session,
  wire: Exchange,
  query: Query<Sink>,
  described: Described,
  place: Place,
): Attempt<Sink> | undefined {
  try {
    return new Attempt(session, wire, query, described, place);
  } catch {
    return undefined;
  }
}

/** Runs a statement at most once, and gives its flight when that has been answered, well or not. */
export async function send<Sink extends RowSink>(session: Session, wire: Exchange, query: Query<Sink>, place: Place) {
  let described = recall(session, query) ?? (await describe(session, wire, query.text, false));
  for (;;) {
    const { verified, fresh = false } = described;
    const attempt = verified
      ? new Attempt(session, wire, query, described, place)
      : tryAttempt(session, wire, query, described, place);
    if (attempt) {
      await wire.sendAll([attempt.request]);
      if (!attempt.refused) return attempt.spoilsTransaction ? attempt.undo(wire).then(() => attempt) : attempt;
      await attempt.retract(wire, place.begin);
    }
    if (query.types) throw OUTDATED;
    // Types that are insisted on are certain, so a refused statement is sent only once more.
    described = await describe(session, wire, query.text, fresh || attempt !== undefined);
  }
}
