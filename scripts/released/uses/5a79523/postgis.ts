import { ewkb, type GeoJsonGeometry, geoJson } from 'pgstruct/postgis';
import type { Scanner } from 'released/pgstruct';
import type * as Released from 'released/pgstruct/postgis';
import { type Geometry, Point } from 'wkx';
import { accepts, gives, read, some } from '../compare.js';

accepts<GeoJsonGeometry, Released.GeoJsonGeometry>();
gives<GeoJsonGeometry, Released.GeoJsonGeometry>();

read<Required<Scanner<Geometry>>>(ewkb());
read<Required<Scanner<Point>>>(ewkb(Point));
read<Required<Scanner<Released.GeoJsonGeometry>>>(geoJson());
read<string>(geoJson().format(some<Released.GeoJsonGeometry>()));
