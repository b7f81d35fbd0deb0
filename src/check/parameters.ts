// Tries a value of each parameter's declared type on the encoder that the call will use.
import { PgStructError } from '../errors.js';
import { BoundSql } from '../scan/index.js';
import { builtinType, elementType, type PgType, typeLabel } from '../values/index.js';
import type { Declared, Member, Node } from './compiler/index.js';
import type { Setting } from './setting.js';
import { Argument, excerpt, mayBeUndefined, type Query } from './source/index.js';

const MAX_DEPTH = 6;
/** Stands for a value of which too little is known. */
const ANYTHING = Symbol('anything');

/** Each as harmless as its kind can be, so that a refusal is one of the kind and not of the value. */
const SAMPLES: Partial<Record<Member['kind'], unknown>> = {
  boolean: true,
  number: 1,
  bigint: 1n,
  Date: new Date(0),
  Buffer: Buffer.alloc(0),
};

export interface ParameterFault {
  readonly node: Node;
  readonly code: string;
  readonly message: string;
}

function samplesOf(declared: Declared, depth = 0): unknown[] {
  return declared.values.flatMap((member): unknown[] => {
    if (member.kind === 'string') return [member.literal ?? (depth > 0 ? '1' : ANYTHING)];
    if (member.kind === 'array' && depth < MAX_DEPTH) {
      const inner = member.elements.flatMap((each) => samplesOf(each, depth + 1));
      return inner.length === 0 ? [[]] : inner.map((each) => (each === ANYTHING ? each : [each]));
    }
    if (member.kind !== 'object') return [SAMPLES[member.kind] ?? ANYTHING];
    const { type } = member;
    const name = type.symbol?.name.replace(/^Readonly/, '');
    if (name === 'Set' || name === 'Map' || name === 'Promise')
      return [{ Set: new Set(), Map: new Map(), Promise: Promise.resolve() }[name]];
    // An object with methods may know how to write itself.
    return [type.hasMethods || type.requiredKeys.length === 0 || type.keys.includes('length') ? ANYTHING : {}];
  });
}

function refusalOf(
  bound: BoundSql,
  types: readonly PgType[],
  index: number,
  sample?: unknown,
): PgStructError | undefined {
  const values = bound.values.map((_, at) => (at === index ? sample : null));
  try {
    new BoundSql(bound.text, values, bound.named).encode(types);
    return undefined;
  } catch (error) {
    if (error instanceof PgStructError) return error;
    throw error;
  }
}

/** What is sure to be wrong with a call's parameters, given the types that the server wants. */
export function parameterFaults(
  { bound, paramsNode }: Query,
  types: readonly PgType[],
  { enums, program, strict }: Setting,
): ParameterFault[] {
  if (bound === undefined) return [];
  const miscount = refusalOf(bound, types, -1);
  if (miscount) return [{ node: paramsNode, code: miscount.code, message: miscount.message }];

  return bound.values.flatMap((argument, index): ParameterFault[] => {
    if (!(argument instanceof Argument)) return [];
    const { node, type: declared, key } = argument;
    const type = types[index] as PgType;
    const field = bound.named?.fields[index];
    if (!declared || field?.scanner || field?.json || field?.composite) return [];
    const label = `The parameter ${bound.named ? `@${bound.named.names[index]}` : `$${index + 1}`}`;
    if (declared.members.every(({ kind }) => kind === 'undefined')) {
      return [{ node, code: 'MISSING_PARAMETER', message: `${label} is undefined. Pass null for NULL.` }];
    }
    if (mayBeUndefined(program, argument, strict)) {
      const value = key === undefined ? excerpt(node) : `${excerpt(node)}.${key}`;
      const message = `${label} may be undefined, which the call refuses. Pass ${value} ?? null for NULL, or test it first.`;
      return [{ node, code: 'MISSING_PARAMETER', message }];
    }
    const element = elementType(type);
    const samples = samplesOf(declared);
    // What an extension's type takes may depend on the value's shape.
    if (samples.length === 0 || samples.includes(ANYTHING) || (element.kind === 'base' && !builtinType(element.oid)))
      return [];
    const labels = enums.get(element.oid);
    const refusals = samples.map((sample) => {
      const isStray = labels && type.kind === 'enum' && typeof sample === 'string' && !labels.includes(sample);
      if (isStray) return `Its labels are ${labels.map((each) => `'${each}'`).join(', ')}.`;
      const error = refusalOf(bound, types, index, sample);
      return (
        error?.code === 'INVALID_VALUE' && `It ${/cannot be sent.*/s.exec(error.message)?.[0] ?? 'cannot be sent.'}`
      );
    });
    if (!refusals.every(Boolean)) return [];
    const message = `${label} is of the type ${declared.text}, and the statement wants ${typeLabel(type)}. ${refusals[0]}`;
    return [{ node, code: 'TYPE_MISMATCH', message }];
  });
}
