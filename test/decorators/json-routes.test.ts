import { Exclude, Expose, plainToInstance, Transform, Type } from 'class-transformer';
import fc from 'fast-check';
import { Json } from 'pgstruct';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { compile } from '../../src/compile.js';
import { jsonReader } from '../../src/decorators/json/read.js';
import { jsonToInstance } from '../../src/decorators/json/transform-read.js';
import { instanceToJson } from '../../src/decorators/json/transform-write.js';
import { jsonWriter } from '../../src/decorators/json/write.js';
import { jsonEncoder } from '../../src/values/codecs/json-write.js';
import { classPlans, makeClasses, makeValue, storedJson, valuePlan } from './json-classes.js';

vi.mock('../../src/compile.js', { spy: true });
vi.mock('../../src/decorators/json/transform-read.js', { spy: true });
vi.mock('../../src/decorators/json/transform-write.js', { spy: true });

const numRuns = 300;

/** All that tells two values apart, the order of keys too. */
function anatomy(value, classes) {
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return value;
  const prototype = Object.getPrototypeOf(value);
  return {
    class: [classes.findIndex((each) => each.prototype === prototype), prototype.constructor.name],
    content: value instanceof Map ? anatomy([...value], classes) : value instanceof Date && value.getTime(),
    properties: Object.entries(Object.getOwnPropertyDescriptors(value)).map(([key, { get, value, ...flags }]) => [
      key,
      flags,
      anatomy(value, classes),
    ]),
  };
}

function outcome(run) {
  try {
    return { result: run() };
  } catch (error) {
    return { error: [error.name, error.code, /out of a Map/.test(error.message)] };
  }
}

/** Runs `run`, and says whether it did without `route`. */
function avoids(route, run) {
  vi.mocked(route).mockClear();
  run();
  return vi.mocked(route).mock.calls.length === 0;
}

describe.each(['generated', 'plain'])('the %s route', (route) => {
  beforeEach(() => {
    vi.mocked(compile).mockReset();
    if (route === 'plain') vi.mocked(compile).mockReturnValue(undefined);
  });

  test('reads what class-transformer reads', () => {
    let direct = 0;
    const property = fc.property(classPlans, fc.array(storedJson, { minLength: 4, maxLength: 4 }), (plans, texts) => {
      const classes = makeClasses(plans);
      const target = classes.at(-1);
      for (const text of texts) {
        const by = (read) => outcome(() => anatomy(read(JSON.parse(text)), classes));
        let actual;
        if (avoids(jsonToInstance, () => (actual = by(jsonReader(target))))) direct++;
        const expected = by((parsed) => jsonToInstance(target, parsed));
        // Only this route also sees the key that a Map has lost if a setter takes that Map.
        if (!actual.error?.[2]) expect(actual).toStrictEqual(expected);
      }
    });
    fc.assert(property, { numRuns });
    expect(direct).toBeGreaterThan(numRuns * 2);
  });

  test('writes what class-transformer writes', () => {
    let direct = 0;
    const property = fc.property(classPlans, fc.array(valuePlan, { minLength: 4, maxLength: 4 }), (plans, values) => {
      const classes = makeClasses(plans);
      const target = classes.at(-1);
      for (const value of values) {
        const by = (write) => outcome(() => jsonEncoder.text(write(makeValue(value, classes))));
        let actual;
        if (avoids(instanceToJson, () => (actual = by(jsonWriter(target))))) direct++;
        expect(actual).toStrictEqual(by((made) => instanceToJson(target, made)));
      }
    });
    fc.assert(property, { numRuns });
    expect(direct).toBeGreaterThan(numRuns);
  });

  test('takes nested classes, arrays, dates and undeclared data without class-transformer', () => {
    class Font {
      size = 12;
    }
    class Dated {
      @Json(() => Date) changedAt;
    }
    class Theme extends Dated {
      @Json(() => Font) fonts;
    }
    const text = '{"changedAt":["2024-03-10T02:30:00.000Z"],"fonts":[{"size":9},null],"more":{"a":[1]}}';
    let theme;
    expect(avoids(jsonToInstance, () => (theme = jsonReader(Theme)(JSON.parse(text))))).toBe(true);
    expect(theme).toMatchObject({ changedAt: [expect.any(Date)], fonts: [expect.any(Font), null] });
    expect(avoids(instanceToJson, () => expect(jsonEncoder.text(jsonWriter(Theme)(theme))).toBe(text))).toBe(true);
  });
});

test('objects with the keys of the first one are still told apart', () => {
  class Point {
    x = 1;
  }
  class Secret extends Point {}
  Exclude()(Secret.prototype, 'x');
  const hidden = (object, key, value) => Object.defineProperty(object, key, { value });
  const write = jsonWriter(Point);
  for (const value of [
    new Point(),
    { x: 1 },
    new Secret(),
    hidden(new Secret(), 'constructor', Point),
    hidden({ x: 1 }, 'toJSON', () => 2),
    hidden({ x: 1 }, Symbol.toStringTag, 'Tagged'),
    hidden(new Point(), 'then', () => {}),
    Object.create(new Point()),
    Object.assign(new Map(), { x: 1 }),
    { x: () => 1 },
    { x: new Secret() },
    { x: 1, y: 2 },
    {},
  ]) {
    const by = (write) => outcome(() => jsonEncoder.text(write(value)));
    expect(by(write)).toEqual(by((each) => instanceToJson(Point, each)));
  }
});

describe('a decorator that is applied after the first use holds', () => {
  const LATE = {
    '@Exclude': [Exclude(), {}, '{}'],
    '@Expose': [Expose({ name: 'm' }), { n: 1 }, '{"m":1}'],
    '@Transform': [Transform(() => 2), { n: 2 }, '{"n":2}'],
    '@Type': [Type(() => String), { n: '1' }, '{"n":"1"}'],
  };
  const cases = Object.keys(LATE).flatMap((name) => ['the class', 'its base'].map((where) => [name, where]));

  test.each(cases)('%s on %s, and in a class that holds it', (name, where) => {
    class Base {}
    class Inner extends Base {}
    class Outer {
      @Json(() => Inner) inner;
    }
    // With these, class-transformer has a record of both classes from the start.
    for (const { prototype } of [Base, Inner]) Json(() => Date)(prototype, 'at');
    const [read, write] = [jsonReader(Outer), jsonWriter(Outer)];
    const both = () => [{ ...read({ inner: { n: 1 } }).inner }, JSON.stringify(write({ inner: { n: 1 } }).inner)];
    expect(both()).toEqual([{ n: 1 }, '{"n":1}']);

    const [decorate, ...expected] = LATE[name];
    decorate((where === 'the class' ? Inner : Base).prototype, 'n');
    expect(both()).toEqual(expected);
  });

  test('@Type in the place of a @Json', () => {
    class Event {
      @Json(() => Date) at;
    }
    const read = jsonReader(Event);
    expect(read({ at: '1' }).at).toBeInstanceOf(Date);
    Type(() => Number)(Event.prototype, 'at');
    expect(read({ at: '1' }).at).toBe(1);
  });
});

test("the user's own calls of class-transformer follow @Json, before pgstruct has used the class", () => {
  class Font {}
  class Theme {
    @Json(() => Font) font;
  }
  expect(plainToInstance(Theme, { font: {} }).font).toBeInstanceOf(Font);
});
