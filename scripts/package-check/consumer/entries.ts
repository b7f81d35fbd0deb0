// Brings every entry's declarations before the compiler.
import * as migrate from 'pgstruct/migrate';
import * as postgis from 'pgstruct/postgis';
import * as testing from 'pgstruct/testing';

export { migrate, postgis, testing };
