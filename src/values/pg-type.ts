import type { PgType } from './types.js';

/** The types whose OIDs are the same on every server from PostgreSQL 14 on: name, OID and the OID of its array. */
const BUILTINS = {
  bool: [16, 1000],
  bytea: [17, 1001],
  char: [18, 1002],
  name: [19, 1003],
  int8: [20, 1016],
  int2: [21, 1005],
  int2vector: [22, 1006],
  int4: [23, 1007],
  regproc: [24, 1008],
  text: [25, 1009],
  oid: [26, 1028],
  tid: [27, 1010],
  xid: [28, 1011],
  cid: [29, 1012],
  oidvector: [30, 1013],
  json: [114, 199],
  xml: [142, 143],
  point: [600, 1017],
  lseg: [601, 1018],
  path: [602, 1019],
  box: [603, 1020],
  polygon: [604, 1027],
  line: [628, 629],
  cidr: [650, 651],
  float4: [700, 1021],
  float8: [701, 1022],
  unknown: [705, 0],
  circle: [718, 719],
  macaddr8: [774, 775],
  money: [790, 791],
  macaddr: [829, 1040],
  inet: [869, 1041],
  aclitem: [1033, 1034],
  bpchar: [1042, 1014],
  varchar: [1043, 1015],
  date: [1082, 1182],
  time: [1083, 1183],
  timestamp: [1114, 1115],
  timestamptz: [1184, 1185],
  interval: [1186, 1187],
  timetz: [1266, 1270],
  bit: [1560, 1561],
  varbit: [1562, 1563],
  numeric: [1700, 1231],
  refcursor: [1790, 2201],
  regprocedure: [2202, 2207],
  regoper: [2203, 2208],
  regoperator: [2204, 2209],
  regclass: [2205, 2210],
  regtype: [2206, 2211],
  record: [2249, 2287],
  cstring: [2275, 1263],
  void: [2278, 0],
  uuid: [2950, 2951],
  pg_lsn: [3220, 3221],
  tsvector: [3614, 3643],
  tsquery: [3615, 3645],
  regconfig: [3734, 3735],
  regdictionary: [3769, 3770],
  jsonb: [3802, 3807],
  int4range: [3904, 3905],
  numrange: [3906, 3907],
  tsrange: [3908, 3909],
  tstzrange: [3910, 3911],
  daterange: [3912, 3913],
  int8range: [3926, 3927],
  jsonpath: [4072, 4073],
  regnamespace: [4089, 4090],
  regrole: [4096, 4097],
  int4multirange: [4451, 6150],
  nummultirange: [4532, 6151],
  tsmultirange: [4533, 6152],
  tstzmultirange: [4534, 6153],
  datemultirange: [4535, 6155],
  int8multirange: [4536, 6157],
  pg_snapshot: [5038, 5039],
  xid8: [5069, 271],
} as const;

export type BuiltinName = keyof typeof BUILTINS;

const builtinsByOid = new Map<number, PgType>();
for (const [name, [oid, arrayOid]] of Object.entries(BUILTINS)) {
  const schema = 'pg_catalog';
  const element: PgType = { kind: 'base', oid, name, schema };
  builtinsByOid.set(oid, element);
  if (arrayOid === 0) continue;
  const delimiter = name === 'box' ? ';' : ',';
  builtinsByOid.set(arrayOid, { kind: 'array', oid: arrayOid, name: `_${name}`, schema, element, delimiter });
}

/** Describes a type with a fixed OID, or an array of one, without asking the catalog. */
export function builtinType(oid: number): PgType | undefined {
  return builtinsByOid.get(oid);
}

/** The name of a built-in type that is no array. It goes by OID, because anyone may call a type `int4`. */
export function builtinName(type: PgType): BuiltinName | undefined {
  const builtin = builtinsByOid.get(type.oid);
  return builtin?.kind === 'base' ? (builtin.name as BuiltinName) : undefined;
}

/** Whether this is an extension's type of that name. Those have no fixed OID or schema. */
export function isExtensionType(type: PgType, name: string): boolean {
  return type.kind === 'base' && type.name === name;
}

/** The type under any number of domains. */
export function baseType(type: PgType): PgType {
  if (type.kind === 'domain') return baseType(type.base);
  // The catalog files int2vector and oidvector as arrays, but their text is not an array's.
  return builtinsByOid.get(type.oid) ?? type;
}

/** The innermost type, through domains and arrays. */
export function elementType(type: PgType): PgType {
  const base = baseType(type);
  return base.kind === 'array' ? elementType(base.element) : base;
}

/** Whether this is `json`, `jsonb` or a domain over one. An array of them is not. */
export function isJsonType(type: PgType): boolean {
  const name = builtinName(baseType(type));
  return name === 'json' || name === 'jsonb';
}

/** A type's name for messages: `int8`, `int8[]`. */
export function typeLabel(type: PgType): string {
  const known = builtinsByOid.get(type.oid) ?? type;
  if (known.kind === 'array') return `${typeLabel(known.element)}[]`;
  return builtinName(known) === 'char' ? '"char"' : known.name;
}
