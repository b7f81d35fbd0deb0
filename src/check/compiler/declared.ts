import type { Adapter, Node, TsSymbol, TsType } from './types.js';

/** One alternative of a type, by what its values are at run time. `any` also stands for what cannot be told. */
export type Member =
  | { readonly kind: 'any' | 'null' | 'undefined' | 'function' | 'Date' | 'Buffer' }
  | { readonly kind: 'boolean' | 'number' | 'bigint' | 'string'; readonly literal?: unknown }
  | { readonly kind: 'array'; readonly elements: readonly Declared[] }
  | { readonly kind: 'object'; readonly type: Declared };

const PRIMITIVES = [
  ['StringLike', 'string'],
  ['NumberLike', 'number'],
  ['BigIntLike', 'bigint'],
  ['BooleanLike', 'boolean'],
] as const;

const BY_NAME = new Map<string | undefined, Member>([
  ['Date', { kind: 'Date' }],
  ['Buffer', { kind: 'Buffer' }],
  ['Uint8Array', { kind: 'Buffer' }],
]);

const known = new WeakMap<TsType, Declared>();

/** A TypeScript type, as far as it says something about values. Each question goes to the compiler once. */
export class Declared {
  readonly #adapter: Adapter;
  readonly #type: TsType;
  #members: readonly Member[] | undefined;
  #symbols: ReadonlyMap<string, TsSymbol> | undefined;
  readonly #properties = new Map<string, Declared>();

  static of(adapter: Adapter, type: TsType): Declared {
    return known.get(type) ?? new Declared(adapter, type);
  }

  private constructor(adapter: Adapter, type: TsType) {
    this.#adapter = adapter;
    this.#type = type;
    known.set(type, this);
  }

  /** As the compiler prints it. */
  get text(): string {
    return this.#adapter.checker.typeToString(this.#type);
  }

  /** The class, interface or function that it is the type of. */
  get symbol(): TsSymbol | undefined {
    return this.#type.getSymbol();
  }

  get members(): readonly Member[] {
    this.#members ??= this.#classify();
    return this.#members;
  }

  /** The members that are neither `null` nor `undefined`. */
  get values(): readonly Member[] {
    return this.members.filter(({ kind }) => kind !== 'null' && kind !== 'undefined');
  }

  /** The type itself if it is one object type, or that with `null` or `undefined`. */
  get object(): Declared | undefined {
    const [only, ...more] = this.values;
    return only?.kind === 'object' && more.length === 0 ? only.type : undefined;
  }

  get keys(): string[] {
    return [...this.#symbolsByName().keys()];
  }

  get requiredKeys(): string[] {
    const { Optional = 0 } = this.#adapter.enums.SymbolFlags;
    return [...this.#symbolsByName()].flatMap(([name, { flags }]) => (flags & Optional ? [] : name));
  }

  get hasIndexSignature(): boolean {
    return this.#adapter.checker.getIndexInfosOfType(this.#type).length > 0;
  }

  /** The `V` of a `Record<string, V>`. */
  get indexed(): Declared | undefined {
    const { checker, enums } = this.#adapter;
    const info = checker
      .getIndexInfosOfType(this.#type)
      .find(({ keyType }) => keyType.flags === enums.TypeFlags.String);
    const type = info?.valueType ?? info?.type;
    return type && this.#of(type);
  }

  /** Whether an object that is only data could not be of this type. */
  get hasMethods(): boolean {
    return this.requiredKeys.some((key) => this.property(key)?.members.every(({ kind }) => kind === 'function'));
  }

  /** What a function of this type returns, if it has one signature. */
  get result(): Declared | undefined {
    const { checker } = this.#adapter;
    const [only, ...more] = checker.getSignaturesOfType(this.#type, 0);
    return only && more.length === 0 ? this.#of(checker.getReturnTypeOfSignature(only)) : undefined;
  }

  /** The `T` of a `Promise<T>` or a `T[]`. */
  get typeArgument(): Declared | undefined {
    const isGeneric = this.symbol?.name === 'Promise' || this.symbol?.name === 'Array';
    const [first] = isGeneric ? this.#adapter.checker.getTypeArguments(this.#type) : [];
    return first && this.#of(first);
  }

  has(kind: Member['kind']): boolean {
    return this.members.some((member) => member.kind === kind);
  }

  property(name: string): Declared | undefined {
    const symbol = this.#symbolsByName().get(name);
    if (symbol && !this.#properties.has(name)) {
      this.#properties.set(name, this.#of(this.#adapter.checker.getTypeOfSymbol(symbol)));
    }
    return this.#properties.get(name);
  }

  /** Where a property is declared. For a mapped type such as `Readonly<T>`, that is in `T`. */
  declarationsOf(name: string): readonly Node[] {
    const symbol = this.#symbolsByName().get(name);
    return symbol ? this.#adapter.declarationsOf(symbol) : [];
  }

  isAssignableTo(other: Declared): boolean {
    return this === other || this.#adapter.checker.isTypeAssignableTo(this.#type, other.#type);
  }

  #of(type: TsType): Declared {
    return Declared.of(this.#adapter, type);
  }

  #symbolsByName(): ReadonlyMap<string, TsSymbol> {
    this.#symbols ??= new Map(this.#adapter.checker.getPropertiesOfType(this.#type).map((each) => [each.name, each]));
    return this.#symbols;
  }

  #classify(): readonly Member[] {
    const { checker, enums, partsOf } = this.#adapter;
    const type = this.#type;
    const is = (flag: string): boolean => (type.flags & (enums.TypeFlags[flag] ?? 0)) !== 0;
    if (is('Union')) return partsOf(type).flatMap((part) => this.#of(part).members);
    if (is('Null')) return [{ kind: 'null' }];
    if (is('Undefined')) return [{ kind: 'undefined' }];
    for (const [flag, kind] of PRIMITIVES) {
      if (is(flag)) return [is('StringLiteral') || is('NumberLiteral') ? { kind, literal: type.value } : { kind }];
    }
    if (is('Intersection')) {
      // A brand, as in `string & { brand: 'id' }`, is not there at run time.
      const parts = partsOf(type).flatMap((part) => this.#of(part).members);
      return [parts.find(({ kind }) => kind !== 'object') ?? { kind: 'object', type: this }];
    }
    if (is('TypeParameter')) {
      const bound = checker.getBaseConstraintOfType(type);
      const members = bound && bound !== type ? this.#of(bound).members : [];
      // An object that stands for a type parameter may have any further keys.
      if (members.length > 0 && members.every(({ kind }) => kind !== 'object')) return members;
    }
    if (!is('Object')) return [{ kind: 'any' }];
    if (checker.isArrayType(type) || checker.isTupleType(type)) {
      return [{ kind: 'array', elements: checker.getTypeArguments(type).map((each) => this.#of(each)) }];
    }
    const builtIn = BY_NAME.get(this.symbol?.name);
    if (builtIn) return [builtIn];
    return [checker.getSignaturesOfType(type, 0).length > 0 ? { kind: 'function' } : { kind: 'object', type: this }];
  }
}
