import * as pgstruct from 'pgstruct';
import roundTrip from './round-trip.cjs';

await roundTrip(pgstruct);
