export type { Declared, Member } from './declared.js';
export { findTsconfig, openProgram } from './open.js';
export { type Program, sourceOf, walk } from './program.js';
export type { Node, SourceFile } from './types.js';
