// What the released type tests get as `vitest`. Its own `toEqualTypeOf` would refuse a new optional field in a result,
// so here two types are equal when each fits the other.
export { test } from '../node_modules/vitest/dist/index.js';

type Fits<Actual, Expected> = [Actual] extends [Expected] ? [] : [mismatch: { actual: Actual; expected: Expected }];

interface TypeExpectation<Actual> {
  toEqualTypeOf<Expected extends Actual>(...mismatch: Fits<Actual, Expected>): void;
  toExtend<Expected>(...mismatch: Fits<Actual, Expected>): void;
  toBeNumber(...mismatch: Fits<Actual, number>): void;
  toHaveProperty(name: keyof Actual): void;
  toBeArray(...mismatch: Fits<Actual, readonly unknown[]>): void;
}

export declare function expectTypeOf<Actual>(actual: Actual): TypeExpectation<Actual>;
