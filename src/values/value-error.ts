/**
 * A value that cannot be read or written as it is. Codecs know nothing of classes and rows, so whoever calls one
 * wraps this in a public error that names them. Neither `reason` nor `remedy` holds the value.
 */
export class ValueError extends Error {
  override readonly name: string = 'ValueError';
  readonly code: string;
  /** A lower-case clause with no full stop. */
  readonly reason: string;
  /** Whole sentences. */
  readonly remedy: string | undefined;

  constructor(code: string, reason: string, remedy?: string, cause?: unknown) {
    super(remedy === undefined ? reason : `${reason}.\n${remedy}`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.reason = reason;
    this.remedy = remedy;
  }
}

/** Names the kind of a value without showing it: `a number`, `an array`, `an instance of Map`. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return 'an array';
  const name: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  return typeof name === 'string' && name !== '' && name !== 'Object' ? `an instance of ${name}` : 'an object';
}

const FRAGMENT = Symbol.for('pgstruct.fragment');

/** Whether the object is a piece of SQL: a fragment of ours, or an expression of Kysely's, Drizzle's or Knex's. */
export function isSql(value: object): boolean {
  const { toOperationNode, getSQL, isRawInstance } = value as Record<string, unknown>;
  return FRAGMENT in value || typeof (toOperationNode ?? getSQL) === 'function' || isRawInstance === true;
}

function sqlAsValue(): ValueError {
  return new ValueError(
    'INVALID_VALUE',
    'the value is a piece of SQL',
    'To compute a column in an update, pass the fragment in the option set. In a query, put it inside sql`…`.',
  );
}

/** Throws if the value is a piece of SQL, which JSON would otherwise store as the object that it is. */
export function refuseSql(value: unknown): void {
  if (typeof value === 'object' && value !== null && isSql(value)) throw sqlAsValue();
}

/** The error for a value of a kind that the column does not take. `expected` reads like `a Date or a string`. */
export function wrongKind(value: unknown, expected: string): ValueError {
  if (typeof value === 'object' && value !== null && isSql(value)) return sqlAsValue();
  return new ValueError('INVALID_VALUE', `the value is ${kindOf(value)}`, `Pass ${expected}.`);
}

/** The error for text or bytes that are not in the form that their type promises. */
export function malformed(what: string): ValueError {
  return new ValueError('MALFORMED_VALUE', `the ${what} is malformed or cut short`);
}
