import { type Class, type Mapping, mappingOf } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { Lru } from '../lru.js';
import type { Binary, TypedColumn } from '../statement/index.js';
import { type PgType, typeLabel } from '../values/index.js';
import type { Layout } from './cell-error.js';
import { typedReader } from './field-decoder.js';
import type { RowReader } from './plain-reader.js';
import { type Match, planInstances, planRecords, planValues, type RowPlan } from './plan.js';

const MATCHES: readonly Match[] = ['subset', 'exact', 'loose', 'position'];
const MAX_SHAPES = 500;

/** A reader for one result shape. */
export interface ShapeReader extends Layout {
  readonly reader: RowReader;
  readonly binary: readonly Binary[];
}

/** Everything about a type that decoding depends on: an OID alone means different things in different databases. */
function signatureOf(type: PgType): unknown {
  const identity = [type.oid, type.kind, type.name];
  if (type.kind === 'array') return [...identity, type.delimiter, signatureOf(type.element)];
  if (type.kind === 'domain') return [...identity, signatureOf(type.base)];
  if (type.kind === 'composite')
    return [...identity, type.attributes.map((each) => [each.name, signatureOf(each.type)])];
  return identity;
}

/** What rows become: instances of one class, records or single values. It builds a reader once per result shape. */
export class Form {
  readonly owner: string | undefined;
  readonly target: Class | undefined;
  readonly match: Match;
  readonly plan: (names: readonly string[]) => RowPlan;

  readonly #byIdentity = new WeakMap<readonly TypedColumn[], ShapeReader>();
  readonly #bySignature = new Lru<string, ShapeReader>(MAX_SHAPES);

  constructor(mapping: Mapping | undefined, match: Match, plan: Form['plan']) {
    this.owner = mapping?.name;
    this.target = mapping?.target;
    this.match = match;
    this.plan = plan;
  }

  /** Throws a `ScanError` if the columns do not fit. */
  readerFor(columns: readonly TypedColumn[]): ShapeReader {
    let found = this.#byIdentity.get(columns);
    if (found) return found;
    const signature = JSON.stringify(columns.map(({ name, type, asText }) => [name, signatureOf(type), asText]));
    found = this.#bySignature.get(signature) ?? this.#build(columns);
    this.#bySignature.set(signature, found);
    this.#byIdentity.set(columns, found);
    return found;
  }

  #build(columns: readonly TypedColumn[]): ShapeReader {
    const plan = this.plan(columns.map(({ name }) => name));
    return {
      ...typedReader(plan, columns, this.match),
      owner: this.owner,
      slots: plan.slots,
      columns: columns.map(({ name, type }) => ({ name, typeName: typeLabel(type) })),
    };
  }
}

export const RECORDS = new Form(undefined, 'subset', planRecords);
export const VALUES = new Form(undefined, 'subset', planValues);

const formsByClass = new WeakMap<Class, Map<Match, Form>>();

/** The form for instances of a class. */
export function instancesOf(target: Class, match: Match = 'subset'): Form {
  const known = formsByClass.get(target)?.get(match);
  if (known) return known;
  const mapping = mappingOf(target);
  if (!MATCHES.includes(match)) {
    throw invalidArgument(`The option match must be one of ${MATCHES.map((each) => `'${each}'`).join(', ')}.`);
  }
  const form = new Form(mapping, match, (names) => planInstances(mapping, names, match));
  formsByClass.set(target, (formsByClass.get(target) ?? new Map<Match, Form>()).set(match, form));
  return form;
}
