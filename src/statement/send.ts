import type { Session } from '../connection/index.js';
import type { Exchange } from '../wire/index.js';
import { StatementCache, StatementTypes } from './cache.js';
import { type Described, describe } from './describe.js';
import { Flight, type Place } from './flight.js';
import type { Query, RowSink } from './query.js';

const NO_TYPES: Described = { types: new StatementTypes([], []), certain: true };

/** The types that a query can be sent by at once, if there are any. */
export function recall({ connection }: Session, { text, values, open }: Query): Described | undefined {
  // The first description on a connection also learns how that is set up.
  if (values.length === 0 && open === undefined && connection.encoding && connection.proxied !== undefined)
    return NO_TYPES;
  const types = StatementCache.of(connection).recall(text);
  return types && { types, certain: false };
}

/** A flight, or `undefined` if the query cannot go by these types, which may have changed since. */
export function tryFlight<Sink extends RowSink>(
  ...args: ConstructorParameters<typeof Flight<Sink>>
): Flight<Sink> | undefined {
  try {
    return new Flight(...args);
  } catch {
    return undefined;
  }
}

/** Runs a statement at most once, and gives its flight when that has been answered, well or not. */
export async function send<Sink extends RowSink>(session: Session, wire: Exchange, query: Query<Sink>, place: Place) {
  let described = recall(session, query) ?? (await describe(session, wire, query.text, false));
  for (;;) {
    const { certain, fresh = false } = described;
    const flight = certain
      ? new Flight(session, wire, query, described, place)
      : tryFlight(session, wire, query, described, place);
    if (flight) {
      await wire.send(flight.request).catch(() => {});
      if (!flight.refused) return flight;
      await flight.retract(wire, place.begin);
    }
    // Types that are insisted on are certain, so a refused statement is sent only once more.
    described = await describe(session, wire, query.text, fresh || flight !== undefined);
  }
}
