/** The classes of wkx, by PostGIS's number for the geometry type. */
export const GEOMETRY_CLASSES = [
  'Geometry',
  'Point',
  'LineString',
  'Polygon',
  'MultiPoint',
  'MultiLineString',
  'MultiPolygon',
  'GeometryCollection',
];

/** What the generated module imports, and the globals that it or a compiler's helpers for decorators use. */
const MODULE_NAMES = [
  ...['Column', 'Composite', 'Json', 'Table', ...GEOMETRY_CLASSES],
  ...['Array', 'BigInt', 'Boolean', 'Buffer', 'Date', 'Error', 'Function', 'Infinity', 'Map', 'NaN'],
  ...['Number', 'Object', 'Promise', 'Reflect', 'Set', 'String', 'Symbol', 'TypeError', 'WeakMap'],
];

/** The runs of letters and digits in a name, of the kinds that every TypeScript target allows in an identifier. */
function wordsOf(name: string): string[] {
  const words = name.match(/(?:(?=\p{ID_Continue})(?=[^\u{10000}-\u{10ffff}])[\p{L}\p{Mn}\p{Mc}\p{Nd}])+/gu) ?? [];
  return words.map((word) => (word === word.toUpperCase() ? word.toLowerCase() : word));
}

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

const canStart = (name: string): boolean => /^\p{ID_Start}/u.test(name);

/** Hands out identifiers for one scope, each of them once. */
export class Identifiers {
  readonly #taken = new Set<string>();

  /** The name of a class or type: `order_items` gives `OrderItems`. `suffix` tells it from a name that is in use. */
  typeName(name: string, suffix: string): string {
    const pascal = wordsOf(name).map(capitalize).join('');
    if (!canStart(pascal)) return this.#claim(pascal === '' ? `Unnamed${suffix}` : suffix + pascal);
    return this.#claim(MODULE_NAMES.includes(pascal) ? pascal + suffix : pascal);
  }

  /** The name of a field: `full_name` gives `fullName`. It is never one that every object has, like `constructor`. */
  fieldName(name: string): string {
    const pascal = wordsOf(name).map(capitalize).join('');
    const camel = pascal.charAt(0).toLowerCase() + pascal.slice(1);
    if (!canStart(camel)) return this.#claim(`column${pascal}`);
    return this.#claim(camel in Object.prototype ? `${camel}Column` : camel);
  }

  #claim(wanted: string): string {
    let name = wanted;
    for (let count = 2; this.#taken.has(name); count++) name = `${wanted}${count}`;
    this.#taken.add(name);
    return name;
  }
}
