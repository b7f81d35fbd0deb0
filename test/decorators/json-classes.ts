// Random JSON classes, and random values to read and write with them.
import { runInNewContext } from 'node:vm';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import fc from 'fast-check';
import { JSON_NULL, Json } from 'pgstruct';

const FIELDS = ['a', 'b', 'size', '7', '"\'`\\\n\u2028*/'];
const ODD_KEYS = ['extra', 'constructor', '__proto__', 'toString', 'then', 'toJSON', 'prototype'];
const key = fc.oneof({ arbitrary: fc.constantFrom(...FIELDS), weight: 8 }, fc.constantFrom(...ODD_KEYS));
const rarely = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 11 }, arbitrary);
const CLASSES = 3;
const classIndex = fc.nat(CLASSES - 1);

const define = (object, name, value) =>
  Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });

/** The ways to declare a member. `own` runs in the constructor, and `shared` gives a property of the prototype. */
const MEMBERS = {
  field: { own: (self, name) => define(self, name, undefined) },
  'field that the compiler left out': {},
  'initial value': { own: (self, name) => define(self, name, { initial: [1] }) },
  'initial Set': { own: (self, name) => define(self, name, new Set([1])) },
  'function field': { own: (self, name) => define(self, name, () => 1) },
  'own getter': { own: (self, name) => Object.defineProperty(self, name, { get: () => 2, enumerable: true }) },
  method: { shared: () => ({ value() {}, writable: true }) },
  'shared value': { shared: () => ({ value: 3, writable: true, enumerable: true }) },
  getter: { shared: () => ({ get: () => 4 }) },
  accessor: {
    shared: (name) => ({
      get() {
        return this[`_${name}`];
      },
      set(value) {
        this[`_${name}`] = value;
      },
    }),
  },
};

const DECORATORS = {
  Exclude: () => Exclude(),
  Expose: () => Expose({ name: 'extra' }),
  Transform: () => Transform(({ value }) => [value]),
  Type: () => Type(() => String),
};

const BUILT_IN = { Date, String, Number, Boolean, Object, Map, Set, nothing: undefined };

const member = fc.record({
  name: fc.oneof({ arbitrary: fc.constantFrom(...FIELDS), weight: 20 }, fc.constantFrom('toString', 'toJSON')),
  kind: fc.oneof(fc.constant('field'), fc.constantFrom(...Object.keys(MEMBERS))),
  inner: fc.oneof(
    fc.constantFrom(undefined, undefined, 'Date'),
    classIndex,
    rarely(fc.constantFrom(...Object.keys(BUILT_IN))),
  ),
  designType: fc.constantFrom(undefined, 'Map', 'Set', 'Date', 'Number'),
  decorator: rarely(fc.constantFrom(...Object.keys(DECORATORS))),
});

/** Descriptions of classes that may hold and extend each other. */
export const classPlans = fc.array(
  fc.record({
    members: fc.uniqueArray(member, { selector: ({ name }) => name, maxLength: 4 }),
    base: fc.oneof(fc.constantFrom(undefined, 'previous'), rarely(fc.constantFrom('foreign', 'Map'))),
  }),
  { minLength: CLASSES, maxLength: CLASSES },
);

const foreign = runInNewContext(`({
  Base: class { b() {} },
  object: () => ({}),
  array: (items) => [...items],
  date: () => new Date(5),
  map: (entries) => new Map(entries),
  set: (items) => new Set(items),
})`);

export function makeClasses(plans) {
  const classes = [];
  for (const { members, base } of plans) {
    const Base = { previous: classes.at(-1), foreign: foreign.Base, Map }[base] ?? class {};
    class Made extends Base {
      constructor() {
        super();
        for (const { name, kind } of members) if (!Object.hasOwn(this, name)) MEMBERS[kind].own?.(this, name);
      }
    }
    for (const { name, kind, inner, designType, decorator } of members) {
      if (MEMBERS[kind].shared) Object.defineProperty(Made.prototype, name, MEMBERS[kind].shared(name));
      if (designType) Reflect.defineMetadata('design:type', BUILT_IN[designType], Made.prototype, name);
      if (inner !== undefined) Json(() => classes[inner] ?? BUILT_IN[inner])(Made.prototype, name);
      if (decorator) DECORATORS[decorator]()(Made.prototype, name);
    }
    classes.push(Made);
  }
  return classes;
}

const scalar = fc.constantFrom(null, true, 0, -1.5, '', 'x', '2024-03-10T02:30:00.000Z');
const depth = { maxDepth: 3 };

/** The text of a stored value. */
export const storedJson = fc
  .letrec((tie) => ({
    any: fc.oneof(depth, scalar, fc.array(tie('any'), { maxLength: 2 }), tie('object'), tie('object')),
    object: fc.array(fc.tuple(key, tie('any')), { maxLength: 5 }).map(Object.fromEntries),
    top: fc.oneof(tie('object'), tie('any')),
  }))
  .top.map((value) => JSON.stringify(value));

const ODD_VALUES = {
  undefined: () => undefined,
  NaN: () => Number.NaN,
  bigint: () => 1n,
  JSON_NULL: () => JSON_NULL,
  function: () => () => 1,
  Date: () => new Date(1),
  'invalid Date': () => new Date(Number.NaN),
  'foreign Date': foreign.date,
  URL: () => new URL('https://example.com/a'),
  Buffer: () => Buffer.from('a'),
  RegExp: () => /a/,
  promise: () => Promise.resolve(),
  holes: () => new Array(2),
  circle() {
    const circle = { a: [] };
    circle.a.push(circle);
    return circle;
  },
};

const LISTS = {
  array: (items) => items,
  Set: (items) => new Set(items),
  'foreign array': foreign.array,
  'foreign Set': foreign.set,
};

const filled = (object, entries) => entries.reduce((all, [name, value]) => define(all, name, value), object);

const OBJECTS = {
  plain: (entries) => filled({}, entries),
  'no prototype': (entries) => filled(Object.create(null), entries),
  foreign: (entries) => filled(foreign.object(), entries),
  Map: (entries) => new Map(entries),
  'foreign Map': foreign.map,
};

const mostly = (usual, all) => rarely(fc.constantFrom(...Object.keys(all))).map((name) => name ?? usual);

/** The description of a value to write. */
export const valuePlan = fc.letrec((tie) => ({
  any: fc.oneof(
    depth,
    fc.record({ scalar }),
    fc.record({ odd: fc.oneof(fc.constantFrom('Date', 'undefined'), fc.constantFrom(...Object.keys(ODD_VALUES))) }),
    fc.record({ list: mostly('array', LISTS), items: fc.array(tie('any'), { maxLength: 2 }) }),
    tie('object'),
  ),
  object: fc.record({
    object: fc.oneof(fc.constant(CLASSES - 1), classIndex, mostly('plain', OBJECTS)),
    entries: fc.array(fc.tuple(key, tie('any')), { maxLength: 4 }),
  }),
  top: fc.oneof(tie('object'), tie('any')),
})).top;

export function makeValue(plan, classes) {
  if ('scalar' in plan) return plan.scalar;
  if ('odd' in plan) return ODD_VALUES[plan.odd]();
  if ('list' in plan) return LISTS[plan.list](plan.items.map((item) => makeValue(item, classes)));
  const entries = plan.entries.map(([name, item]) => [name, makeValue(item, classes)]);
  if (plan.object in OBJECTS) return OBJECTS[plan.object](entries);
  const instance = new classes[plan.object]();
  const canSet = ([name]) => Object.getOwnPropertyDescriptor(instance, name)?.configurable !== false;
  return filled(instance, entries.filter(canSet));
}
