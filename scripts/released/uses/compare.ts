// The files in this folder are compiled and never run. `released/pgstruct` is the released declarations, so that an
// argument has the whole of its released type. Options are spelled out, as only a literal is checked for unknown names.

type KeysOf<T> = T extends object ? keyof T : never;
type Keeps<Today, Released> = [Lost<Today, Released>] extends [never] ? unknown : { lost: Lost<Today, Released> };
type Lost<Today, Released> = Exclude<KeysOf<Released>, KeysOf<Today>>;

/** A type that programs make: every released value must still fit, and no field may be gone. */
export declare function accepts<Today, Released extends Today & Keeps<Today, Released>>(): void;

/** A type that programs read: it must still fit the released one, and no field may be gone. */
export declare function gives<Today extends Released & Keeps<Today, Released>, Released>(): void;

/** Stands for every value of `T`. */
export declare function some<T>(): T;

/** Reads a result as `T`. */
export declare function read<T>(value: T): void;
