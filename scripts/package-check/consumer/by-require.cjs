require('./round-trip.cjs')(require('pgstruct'));
