// Whether a declared type fits what a column reads as. It fits if any of its alternatives could.
import type { Class, MappedColumn } from '../decorators/index.js';
import { valueKind } from '../schema/index.js';
import { baseType, type PgType } from '../values/index.js';
import type { Declared, Member } from './compiler/index.js';
import type { Classes } from './source/index.js';

const MAX_JSON_DEPTH = 6;
const MAX_OVERLAP_DEPTH = 3;

/** A value of each kind, to see whether an interface such as `{ length: number }` describes it. */
const SAMPLES: Readonly<Record<string, unknown>> = {
  boolean: true,
  number: 1,
  bigint: 1n,
  string: '',
  Date: new Date(0),
  Buffer: Buffer.alloc(0),
  array: [],
};

/** Members that the compiler's libraries declare for those values, and that this runtime may lack. */
const NOT_EVERYWHERE = /^(?:getVarDate|toTemporalInstant|(?:to|setFrom)(?:Base64|Hex))$/;

/** What the comparison of types needs to know. */
export interface Knowledge {
  readonly classes: Classes;
  readonly enums: ReadonlyMap<number, readonly string[]>;
}

/** How a column is read. */
export interface Reading {
  readonly type: PgType;
  readonly column?: MappedColumn | undefined;
  /** Whether every label of an enum can come. */
  readonly anyLabel: boolean;
}

/** The end of a sentence that says what the column reads as, and a remedy. */
export interface Misfit {
  readonly gives: string;
  readonly remedy: string;
}

function holds(member: Member, kind: string): boolean {
  if (member.kind === kind) return true;
  if (member.kind !== 'object' || !(kind in SAMPLES)) return false;
  const { requiredKeys, keys, hasIndexSignature } = member.type;
  const sample = Object(SAMPLES[kind]);
  // An iterable has symbols among its keys.
  if (requiredKeys.length > 0)
    return requiredKeys.every((key) => key in sample || key.startsWith('__@') || NOT_EVERYWHERE.test(key));
  return keys.length === 0 && (!hasIndexSignature || typeof SAMPLES[kind] === 'object');
}

/** Whether some value could be of both types. */
export function overlaps(a: Declared, b: Declared, depth = 0): boolean {
  if (a.has('any') || b.has('any') || a.values.length === 0 || depth > MAX_OVERLAP_DEPTH) return true;
  // The compiler assigns neither `Box<T>` to `Box<string>` nor an interface to a `Record`.
  const provides = (x: Declared, y: Declared): boolean =>
    y.requiredKeys.length > 0 &&
    y.requiredKeys.every((key) => {
      const given = x.property(key);
      return given ? overlaps(given, y.property(key) as Declared, depth + 1) : x.hasIndexSignature && !y.hasMethods;
    });
  const meet = (x: Member, y: Member): boolean => {
    if (x.kind === 'object' && y.kind === 'object')
      return (
        x.type.isAssignableTo(y.type) ||
        y.type.isAssignableTo(x.type) ||
        (x.type.symbol !== undefined && x.type.symbol === y.type.symbol && x.type.requiredKeys.length === 0) ||
        provides(x.type, y.type) ||
        provides(y.type, x.type)
      );
    if (x.kind !== 'array' || y.kind !== 'array') return holds(x, y.kind) || holds(y, x.kind);
    return (
      x.elements.length === 0 || x.elements.some((one) => y.elements.some((other) => overlaps(one, other, depth + 1)))
    );
  };
  return a.values.some((x) => b.values.some((y) => meet(x, y)));
}

/** The part of a type that `JSON.parse` cannot give, as a path and a type. */
function notJson(declared: Declared, path: string, seen: readonly Declared[] = []): [string, Declared] | undefined {
  if (seen.includes(declared) || seen.length > MAX_JSON_DEPTH) return undefined;
  const inner = [...seen, declared];
  const faults = declared.values.map((member): [string, Declared] | undefined => {
    if (member.kind === 'array') return member.elements.map((each) => notJson(each, `${path}[]`, inner)).find(Boolean);
    if (member.kind !== 'object') return /^(?:Date|Buffer|bigint)$/.test(member.kind) ? [path, declared] : undefined;
    const { type } = member;
    if (type.hasMethods) return holds(member, 'array') || holds(member, 'string') ? undefined : [path, declared];
    return type.requiredKeys
      .map((key) => notJson(type.property(key) as Declared, `${path}.${key}`, inner))
      .find(Boolean);
  });
  return faults.every(Boolean) ? faults[0] : undefined;
}

/** Compares a field with the instances of a class. With `inArrays`, they may come in arrays. */
export function classMisfit(
  declared: Declared,
  target: Class,
  { classes }: Knowledge,
  inArrays = false,
): Misfit | undefined {
  const type = classes.sourceOf(target)?.type;
  const fits = (each: Declared, depth: number): boolean =>
    (type ? overlaps(type, each) : each.has('any') || each.has('Date')) ||
    (inArrays &&
      depth < MAX_JSON_DEPTH &&
      each.values.some((member) =>
        member.kind === 'array'
          ? member.elements.some((element) => fits(element, depth + 1))
          : // A class's own transforms may make a Map or a Set of them.
            member.kind === 'object' && /^(?:Readonly)?(?:Map|Set)$/.test(member.type.symbol?.name ?? ''),
      ));
  return fits(declared, 0) ? undefined : { gives: target.name, remedy: `Declare it as ${target.name}.` };
}

function arrayMisfit(declared: Declared, element: Reading, knowledge: Knowledge, depth: number): Misfit | undefined {
  if (declared.values.some((member) => member.kind === 'object' && holds(member, 'array'))) return undefined;
  const elements = declared.values.flatMap((member) => (member.kind === 'array' ? member.elements : []));
  if (elements.length === 0) return { gives: 'an array', remedy: 'Declare it as one.' };
  const misfits = elements.map((each) => {
    const flat = misfitOf(each, element, knowledge);
    // The type of an array does not say how many dimensions it has.
    return flat && each.has('array') && depth < MAX_JSON_DEPTH
      ? arrayMisfit(each, element, knowledge, depth + 1)
      : flat;
  });
  const [first] = misfits;
  if (first === undefined || !misfits.every(Boolean)) return undefined;
  return depth > 0
    ? first
    : { gives: `an array of ${first.gives}`, remedy: first.remedy.replace('it as', 'its elements as') };
}

function enumMisfit(declared: Declared, labels: readonly string[], anyLabel: boolean): Misfit | undefined {
  const strings = declared.values.filter((member) => holds(member, 'string'));
  const literals = strings.map((member) => ('literal' in member ? member.literal : undefined));
  const lacking = labels.filter((label) => !literals.includes(label));
  if (literals.includes(undefined) || lacking.length === 0) return undefined;
  if (!anyLabel && lacking.length < labels.length) return undefined;
  const quoted = (list: readonly string[]): string => list.map((label) => `'${label}'`).join(' | ');
  return { gives: quoted(labels), remedy: `Add ${quoted(lacking)} to the type.` };
}

/** How a declared type differs from what a column gives, if it is sure to. NULL is left aside. */
export function misfitOf(declared: Declared, reading: Reading, knowledge: Knowledge): Misfit | undefined {
  const type = baseType(reading.type);
  const { scanner, composite, json } = reading.column ?? {};
  if (declared.has('any') || declared.values.length === 0) return undefined;
  if (type.kind === 'array') return arrayMisfit(declared, { ...reading, type: type.element }, knowledge, 0);
  if (scanner) {
    const result = knowledge.classes.resultOf(scanner);
    if (result === undefined || overlaps(result, declared)) return undefined;
    return { gives: `${result.text} by its scanner`, remedy: `Declare it as ${result.text}.` };
  }
  const target = composite?.() ?? json?.target?.();
  if (target) return classMisfit(declared, target, knowledge, !composite);

  const kind = valueKind(type);
  if (kind === 'json') {
    const [path, part] = notJson(declared, '') ?? [];
    const remedy = reading.column ? 'Use @Json with a class, or a scanner.' : 'Declare what JSON can hold.';
    return part && { gives: `plain JSON, which has no ${part.text}${path && ` at ${path}`}`, remedy };
  }
  if (declared.values.some((member) => holds(member, kind))) {
    const labels = knowledge.enums.get(type.oid);
    return labels && enumMisfit(declared, labels, reading.anyLabel);
  }
  const numeric = (['number', 'bigint'] as const).find((each) => declared.has(each));
  const fix = numeric && /^(?:numeric|int\d|float\d)$/.test(type.name) ? `scanners.${numeric}` : 'a scanner';
  return { gives: kind, remedy: `Declare it as ${kind}, or ${reading.column ? `give it ${fix}` : 'cast the column'}.` };
}
