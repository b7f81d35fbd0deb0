import { Geometry } from 'wkx';
import { invalidArgument } from '../../errors.js';
import type { Scanner } from '../types.js';
import { ValueError, wrongKind } from '../value-error.js';
import { TYPE_NAMES } from './ewkb-read.js';
import { typeOfClass, typeOfGeometry } from './ewkb-write.js';
import { fromGeoJson, type GeoJsonGeometry, toGeoJson } from './geo-json.js';
import { spatialScanner } from './spatial-scanner.js';

export type { GeoJsonGeometry } from './geo-json.js';

/**
 * A scanner that reads and writes wkx geometries, with their SRID, Z and M, in a `geometry`, `geography` or `bytea`
 * column. Given one of wkx's classes, such as `Point`, it refuses geometries of any other.
 */
export function ewkb<G extends Geometry = Geometry>(only?: new () => G): Required<Scanner<G>> {
  const required = typeOfClass(only);
  if (required === 0 && only !== undefined && only !== (Geometry as unknown)) {
    throw invalidArgument('ewkb() takes one of the geometry classes of wkx 0.5, such as Point, or no argument.');
  }
  const requiredName = TYPE_NAMES[required - 1];
  const check = (value: unknown): G => {
    const type = typeOfGeometry(value);
    if (type === 0) throw wrongKind(value, `a wkx ${requiredName ?? 'geometry'}`);
    if (required === 0 || type === required) return value as G;
    throw new ValueError(
      'INVALID_VALUE',
      `the geometry is a ${TYPE_NAMES[type - 1]}, not a ${requiredName}`,
      'Use ewkb() with no argument for a field that holds several types.',
    );
  };
  return spatialScanner({ fromGeometry: check, toGeometry: check });
}

/** A scanner that reads and writes GeoJSON geometries in a `geometry`, `geography` or `bytea` column. */
export function geoJson(): Required<Scanner<GeoJsonGeometry>> {
  return spatialScanner({ fromGeometry: toGeoJson, toGeometry: fromGeoJson });
}
