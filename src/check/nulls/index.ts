export { Catalog } from './catalog.js';
export { whyMaybeNull } from './doubt.js';
export { bare, cellsIn, type Expr, type Model, opaque } from './model.js';
export { readStatement } from './statement.js';
export { loadParser, type Parse } from './tree.js';
export { type Holder, whyNull } from './witness.js';
export { maySet, missingValues } from './written.js';
