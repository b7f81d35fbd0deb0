export type { Choices } from './choices.js';
export { Classes, type ClassSource } from './classes.js';
export { type Call, find } from './find.js';
export { type Query, type Way, waysOf } from './query.js';
export { attempt, Refusal, refusedAt } from './refusal.js';
export { silenced } from './silence.js';
export { type Place, placeOf, positionOf, slice, type Traced } from './traced.js';
export type { Argument } from './value.js';
