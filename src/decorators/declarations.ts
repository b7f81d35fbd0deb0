import 'reflect-metadata';
import { MappingError } from '../errors.js';
import type { Naming } from './naming.js';
import type { ColumnOptions } from './option-types.js';
import type { Class } from './types.js';

// tsc hands standard decorators a metadata object only if this symbol exists. esbuild and SWC fall back on the same one.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

// Kept by reflect-metadata under a string, so that two copies of this module in one process see the same classes.
const KEY = 'pgstruct:declarations';

/** What the decorators of one field say. */
export type FieldDeclaration =
  | { readonly kind: 'Column'; readonly options: ColumnOptions }
  | { readonly kind: 'Json'; readonly options: ColumnOptions; readonly target: (() => Class) | undefined }
  | { readonly kind: 'Composite'; readonly options: ColumnOptions; readonly target: () => Class }
  | { readonly kind: 'Embedded'; readonly prefix: string | undefined; readonly target: () => Class }
  | { readonly kind: 'Joined'; readonly name: string | undefined; readonly target: () => Class }
  | { readonly kind: 'Ignore' };

/** What `@Table` or `mapClass` says of a class. */
export interface TableDeclaration {
  /** Whether the class has a table at all: `mapClass` may give only options. */
  readonly hasTable: boolean;
  readonly name: string | undefined;
  readonly schema: string | undefined;
  readonly naming: Naming | undefined;
  readonly decoratedOnly: boolean | undefined;
}

/** What one class declares itself, without its bases. */
export interface Declarations {
  table: TableDeclaration | undefined;
  readonly fields: Map<string, FieldDeclaration>;
}

/** A class of an inheritance chain, with what it declares. */
export interface Level extends Readonly<Declarations> {
  readonly owner: Class;
}

const inUse = new WeakSet<object>();

/** The error for a class that cannot be mapped as it is declared. */
export function invalidMapping(message: string, field?: string, cause?: unknown): MappingError {
  return new MappingError('INVALID_MAPPING', message, { field, cause });
}

/** Whether `value` can be called with `new`. Arrow functions cannot. */
export function isClass(value: unknown): value is Class {
  return typeof value === 'function' && typeof value.prototype === 'object' && value.prototype !== null;
}

/** A class's name for messages. */
export function classLabel(target: { readonly name: unknown }): string {
  return typeof target.name === 'string' && target.name !== '' ? target.name : '(anonymous class)';
}

/** The declarations to add to. `holder` is a class, or the metadata object that standard decorators get for one. */
export function openDeclarations(holder: object): Declarations {
  if (inUse.has(holder) && isClass(holder)) {
    throw invalidMapping(
      `${classLabel(holder)} is already in use, so its mapping cannot change. Call mapClass right after the class.`,
    );
  }
  let declarations = stored(holder);
  if (declarations === undefined) {
    declarations = { table: undefined, fields: new Map() };
    Reflect.defineMetadata(KEY, declarations, holder);
  }
  return declarations;
}

/** The class and its bases, base first. */
export function levelsOf(target: Class): Level[] {
  const levels: Level[] = [];
  for (let owner: unknown = target; isClass(owner); owner = Object.getPrototypeOf(owner)) {
    // A class without decorators inherits its base's metadata object, which must not count twice.
    const metadata = Object.hasOwn(owner, Symbol.metadata) ? owner[Symbol.metadata] : undefined;
    const standard = metadata ? stored(metadata) : undefined;
    const direct = stored(owner);
    levels.unshift({
      owner,
      table: direct?.table,
      fields: new Map([...(standard?.fields ?? []), ...(direct?.fields ?? [])]),
    });
  }
  return levels;
}

/** Refuses further declarations on these classes, once something that is cached depends on them. */
export function markInUse(levels: readonly Level[]): void {
  for (const { owner } of levels) inUse.add(owner);
}

function stored(holder: object): Declarations | undefined {
  return Reflect.getOwnMetadata(KEY, holder);
}
