import type { Connection, Session } from '../connection/index.js';
import type { Exchange } from '../wire/index.js';
import { Attempt, type Place } from './attempt.js';
import { StatementCache, StatementTypes } from './cache.js';
import { type Described, describe } from './describe.js';
import type { OwnWrite, Query, RowSink } from './query.js';

const NO_TYPES: Described = { types: new StatementTypes([], []), verified: true };

function typesOfWrite(connection: Connection, text: string, { types, checkedAt }: OwnWrite): StatementTypes {
  const cache = StatementCache.of(connection);
  const kept = cache.recall(text);
  if (kept?.columns === types.columns && kept.checkedAt === checkedAt) return kept;
  return cache.adopt(text, Object.assign(new StatementTypes(types.parameters, types.columns), { checkedAt }));
}

/** Returns the types with which a query can be sent without describing it first, if there are any. */
export function recall({ connection }: Session, { text, values, open, write }: Query): Described | undefined {
  if (write) return { types: typesOfWrite(connection, text, write), verified: false };
  // The first description on a connection also learns how that is set up.
  if (values.length === 0 && open === undefined && connection.encoding && connection.proxied !== undefined)
    return NO_TYPES;
  const types = StatementCache.of(connection).recall(text);
  return types && { types, verified: false };
}

/** Builds an attempt, or returns `undefined` if the query does not fit these types, which may be out of date. */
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

/** Executes a statement at most once. Returns its attempt when the server has answered, with success or an error. */
export async function send<Sink extends RowSink>(session: Session, wire: Exchange, query: Query<Sink>, place: Place) {
  let described = recall(session, query) ?? (await describe(session, wire, query.text, false));
  for (;;) {
    const { verified, fresh = false } = described;
    // A write has no second try here: `runWrite` undoes it, and its caller decides what follows.
    const isFinal = verified || query.write !== undefined;
    const attempt = isFinal
      ? new Attempt(session, wire, query, described, place)
      : tryAttempt(session, wire, query, described, place);
    if (attempt) {
      await wire.sendAll([attempt.request]);
      if (isFinal || !attempt.refused) return attempt;
      await attempt.retract(wire, place.begin);
    }
    // With `insist` the types are verified, so a refused statement is sent only once more.
    described = await describe(session, wire, query.text, fresh || attempt !== undefined);
  }
}
