// class-transformer, loaded when the first JSON class is declared.
import { createRequire } from 'node:module';
import type * as ClassTransformer from 'class-transformer';

const require = createRequire(import.meta.url);

/** What the decorators of one kind have recorded: by class, then by field. */
type Records<Entry = unknown> = ReadonlyMap<unknown, ReadonlyMap<string, Entry>>;

/** Where class-transformer keeps what its decorators say. It does not document this. */
export interface DecoratorStorage {
  readonly _typeMetadatas: Records<{ readonly typeFunction: unknown; readonly options?: ClassTransformer.TypeOptions }>;
  readonly _transformMetadatas: Records;
  readonly _exposeMetadatas: Records;
  readonly _excludeMetadatas: Records;
  getAncestors(target: unknown): unknown[];
  getStrategy(target: unknown): string;
  getExposedProperties(target: unknown, direction: ClassTransformer.TransformationType): string[];
  getExcludedProperties(target: unknown, direction: ClassTransformer.TransformationType): string[];
}

let loaded: typeof ClassTransformer | undefined;
let storage: DecoratorStorage | undefined;

/** The module, which the first call loads. */
export function transformer(): typeof ClassTransformer {
  if (loaded === undefined) {
    loaded = require('class-transformer') as typeof ClassTransformer;
    storage = provenStorage(loaded);
  }
  return loaded;
}

/** The storage behind `transformer()`, or `undefined` if it is out of reach. */
export function decoratorStorage(): DecoratorStorage | undefined {
  transformer();
  return storage;
}

/** A bundler may take the module from another of the package's builds, whose storage is not the one of this path. */
function provenStorage({ Exclude, Expose, Transform, Type }: typeof ClassTransformer): DecoratorStorage | undefined {
  try {
    const found: DecoratorStorage = require('class-transformer/cjs/storage.js').defaultMetadataStorage;
    class Probe {}
    for (const decorate of [Type(() => Probe), Transform(() => {}), Expose(), Exclude()])
      decorate(Probe.prototype, '_');
    const kinds = [found._typeMetadatas, found._transformMetadatas, found._exposeMetadatas, found._excludeMetadatas];
    return kinds.every((records) => records.has(Probe)) && found.getAncestors(Probe) ? found : undefined;
  } catch {
    return undefined;
  }
}

// After Jest's resetModules, a later require would give a new copy, which knows none of the user's decorators.
if (process.env.JEST_WORKER_ID !== undefined) transformer();
