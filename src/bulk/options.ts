import type { TableColumn } from '../catalog/index.js';
import type { Call, WriteOperation } from '../connection/index.js';
import { type Mapping, mappingOf } from '../decorators/index.js';
import { invalidArgument, MappingError } from '../errors.js';
import { checkOptions, FLAG, isPlainObject, NAME, oneOf, type Rule } from '../options.js';
import { parseTableName, quoteTable, type TableName } from '../sql/index.js';
import { didYouMean } from '../suggest.js';
import type { Encoder } from '../values/index.js';
import { isSql, type ValuedSql, valuedSqlIn, withSqlAsText } from './sql-options.js';
import type { WriteOptions } from './types.js';

/** What a write does to the table, whichever way its rows travel. */
export type Action = 'insert' | 'upsert' | 'update' | 'delete';

type Operation = WriteOperation | 'buildInsert' | 'buildUpsert';

/** What a caller inside pgstruct may add to a write. */
export interface Extras {
  /** Replaces the fields' encoders. Plans are cached, so callers must pass the same function for one table. */
  readonly encoderFor?: ((column: TableColumn) => Encoder) | undefined;
  /** With `onReject`: awaited when all rows are written, before the commit. A throw undoes the write. */
  readonly beforeCommit?: (() => Promise<void>) | undefined;
  /** Called just before the commit, with counts that the public result does not have. */
  readonly onDetails?: ((details: Details) => void) | undefined;
}

export interface Details {
  /** How many of the skipped rows were dropped for another with the same key. */
  readonly duplicates: number;
  /** What foreign keys and triggers did when a sync deleted its rows, by table. */
  readonly cascaded: readonly { readonly table: string; readonly deleted: number; readonly updated: number }[];
}

/** A call's arguments, checked as far as that is possible without the database. */
export interface WriteRequest extends Extras {
  readonly operation: Operation;
  readonly action: Action;
  /** Absent when the table is given by name. */
  readonly mapping: Mapping | undefined;
  readonly table: TableName;
  /** The same name, quoted. */
  readonly tableSql: string;
  /** SQL in them is text, in which the values of fragments are still placeholders. */
  readonly options: WriteOptions;
  /** Two requests for one class and table have the same plan if this is the same. */
  readonly planKey: string;
  /** The fragments among them that have values, if any has. */
  readonly fragments?: readonly ValuedSql[] | undefined;
  /** Whether to give up at the first failure, because a second write will look for its cause. */
  readonly tentative?: boolean;
  /** Set by the tests, which compare the routes. */
  readonly forcesGeneral: boolean;
}

/** The tests put `'general'` under this key of a call's options. It is not a part of the public API. */
const FORCED_ROUTE = Symbol.for('pgstruct.route');

/** The options that shape a plan. The others may differ from call to call. */
export type PlanOptions = Omit<WriteOptions, (typeof PER_CALL)[number]>;
const PER_CALL = ['onProgress', 'onReject', 'maxRejected', 'signal', 'timeout', 'prepare'] as const;

export const planOptions = (options: WriteOptions): PlanOptions =>
  Object.fromEntries(Object.entries(options).filter(([name]) => !PER_CALL.includes(name as never)));

/** The request with other options. */
export function withOptions(request: Omit<WriteRequest, 'options' | 'planKey'>, options: WriteOptions): WriteRequest {
  let planKey = `${request.action} ${request.operation === 'update'}`;
  for (const name in options)
    if (!PER_CALL.includes(name as never)) planKey += ` ${name} ${JSON.stringify(options[name as never])}`;
  return { ...request, options, planKey };
}

/** The requests of calls without options, by class and then by operation. Most calls of a service are among them. */
const plainRequests = new WeakMap<object, Partial<Record<Operation, WriteRequest>>>();

const isNames = (value: unknown): value is string[] => Array.isArray(value) && value.every(NAME.accepts);
const CHECKED_BY_PERFORM: Rule = { accepts: () => true, expected: '' };

const FUNCTION: Rule = { accepts: (value) => typeof value === 'function', expected: 'a function' };
const COUNT: Rule = {
  accepts: (value) => Number.isSafeInteger(value) && (value as number) >= 0,
  expected: 'a whole number, 0 or more',
};
const CONDITION: Rule = { accepts: isSql, expected: 'a condition in SQL, as a string or a fragment' };

const RULES: Record<keyof WriteOptions, Rule> = {
  table: NAME,
  key: { accepts: (value) => isNames(value) && value.length > 0, expected: 'an array of one or more field names' },
  keyWhere: { accepts: NAME.accepts, expected: 'a condition in SQL' },
  update: { accepts: isNames, expected: 'an array of field names' },
  index: NAME,
  set: {
    accepts: (value) => isPlainObject(value) && Object.values(value).every((sql) => sql === undefined || isSql(sql)),
    expected: 'an object that has SQL for each field, as a string or a fragment',
  },
  updateWhere: CONDITION,
  advanceSequences: FLAG,
  onReject: FUNCTION,
  maxRejected: COUNT,
  deleteMissing: {
    accepts: (value) => typeof value === 'boolean' || isPlainObject(value),
    expected: 'true, or { where, max }',
  },
  onConflict: oneOf('ignore'),
  duplicates: oneOf('last', 'first', 'error'),
  skipUnchanged: FLAG,
  overrideIdentity: FLAG,
  returning: {
    accepts: (value) => typeof value === 'boolean' || (isNames(value) && value.length > 0),
    expected: 'true, or an array of one or more field names',
  },
  onProgress: FUNCTION,
  signal: CHECKED_BY_PERFORM,
  timeout: CHECKED_BY_PERFORM,
  prepare: CHECKED_BY_PERFORM,
};

/** An operation's action, and the rules of the options that it takes beside `table`. */
function operation(action: Action, ...names: (keyof WriteOptions)[]) {
  const rules = Object.entries(RULES).filter(([name]) => name === 'table' || names.includes(name as never));
  return { action, rules: Object.fromEntries(rules) };
}

const KEY = ['key', 'keyWhere'] as const;
const CALL = ['signal', 'timeout', 'prepare'] as const;
const INSERT = ['overrideIdentity', 'advanceSequences', ...CALL] as const;
const UPDATE = [...KEY, 'update', 'skipUnchanged', 'set', 'updateWhere', ...CALL] as const;
const MANY = [...KEY, 'duplicates', 'returning', 'onProgress', 'onReject', 'maxRejected'] as const;
const BUILD = [...KEY, 'overrideIdentity', 'returning'] as const;

const OPERATIONS: Record<Operation, ReturnType<typeof operation>> = {
  insert: operation('insert', ...INSERT),
  update: operation('update', ...UPDATE),
  upsert: operation('upsert', ...INSERT, ...UPDATE, 'index'),
  bulkInsert: operation('insert', ...INSERT, ...MANY, 'index', 'onConflict'),
  copyInsert: operation('insert', ...INSERT, ...MANY, 'index', 'onConflict'),
  buildInsert: operation('insert', ...BUILD, 'onConflict'),
  bulkUpsert: operation('upsert', ...INSERT, ...UPDATE, ...MANY, 'index', 'deleteMissing'),
  copyUpsert: operation('upsert', ...INSERT, ...UPDATE, ...MANY, 'index', 'deleteMissing'),
  buildUpsert: operation('upsert', ...BUILD, 'update', 'skipUnchanged', 'duplicates'),
  bulkUpdate: operation('update', ...UPDATE, ...MANY),
  bulkDelete: operation('delete', ...MANY, ...CALL),
};

/** Checks a call's target and options. An option that the call would not act on is an error. */
export function requestFor(name: Operation, target: unknown, given: object | undefined): WriteRequest {
  if (given !== undefined || typeof target !== 'function') return checkedRequest(name, target, given);
  const known = plainRequests.get(target) ?? {};
  if (known[name] === undefined)
    plainRequests.set(target, Object.assign(known, { [name]: checkedRequest(name, target) }));
  return known[name] as WriteRequest;
}

function checkedRequest(name: Operation, target: unknown, given?: object): WriteRequest {
  const { action, rules } = OPERATIONS[name];
  const options: WriteOptions = checkOptions(name, given, rules, invalidArgument);
  if (typeof target !== 'function' && !NAME.accepts(target)) {
    throw invalidArgument(`${name} takes a class or a table's name first. Check the order of the arguments.`);
  }
  const mapping = typeof target === 'string' ? undefined : mappingOf(target as Mapping['target']);
  const tableName = options.table ?? (mapping ? undefined : (target as string));
  const table = tableName === undefined ? mapping?.table : parseTableName(tableName);
  if (table === undefined) {
    throw new MappingError(
      'NO_TABLE',
      `${mapping?.name} names no table.\nAdd @Table('name'), or pass the option table.`,
    );
  }
  if (
    action === 'insert' &&
    (options.key || options.keyWhere || options.index) &&
    !options.onConflict &&
    !options.duplicates
  ) {
    throw invalidArgument(`${name} has no use for a key without onConflict: 'ignore'. To update stored rows, upsert.`);
  }
  if (options.index && (options.key || options.keyWhere)) {
    throw invalidArgument(`${name} takes index in place of key and keyWhere, and not beside them.`);
  }
  if (options.maxRejected !== undefined && !options.onReject) {
    throw invalidArgument(`${name} has no use for maxRejected without onReject.`);
  }
  if (typeof options.deleteMissing === 'object') {
    checkOptions(`${name}: deleteMissing`, options.deleteMissing, { where: CONDITION, max: COUNT });
    if ('where' in options.deleteMissing && options.deleteMissing.where === undefined) {
      throw invalidArgument(`${name}: deleteMissing.where is undefined. To sync the whole table, leave it out.`);
    }
  }
  const forcesGeneral = (given as Record<symbol, unknown> | undefined)?.[FORCED_ROUTE] === 'general';
  const fragments = valuedSqlIn(options);
  const request = { operation: name, action, mapping, table, tableSql: quoteTable(table), fragments, forcesGeneral };
  const isOneRow = name === 'insert' || name === 'update' || name === 'upsert';
  return withOptions(request, withSqlAsText(isOneRow ? { ...options, returning: true } : options));
}

/** Whether the call can be aborted until it commits, as a COPY can. So even a short one holds its commit back. */
export const isAbortable = ({ operation }: WriteRequest): boolean =>
  operation === 'copyInsert' || operation === 'copyUpsert';

/** The call as traces and the mock see it. */
export function callOf(request: WriteRequest, rows: Iterable<object> | AsyncIterable<object>): Call {
  return {
    kind: 'write',
    operation: request.operation as WriteOperation,
    table: request.table,
    target: request.mapping?.target,
    rows,
    returning: Boolean(request.options.returning),
    options: request.options,
  };
}

/** Whether iterating the rows runs none of the caller's code, which could change a row that it has already given. */
export function isCollection(rows: unknown): rows is Iterable<object> {
  return (
    Array.isArray(rows) || /^\[object (Set|(Array|Set|Map) Iterator)\]$/.test(Object.prototype.toString.call(rows))
  );
}

/** The `rows` argument, which must be iterable. */
export function iterableRows(request: WriteRequest, rows: unknown): Iterable<object> {
  if (typeof rows === 'object' && rows !== null && Symbol.iterator in rows) return rows as Iterable<object>;
  let remedy = 'Put a single row in an array, and check the order of the arguments.';
  if (Symbol.asyncIterator in Object(rows)) remedy = 'For a stream, use copyInsert or copyUpsert.';
  else if (typeof Object(rows).then === 'function') remedy = 'Is an await missing?';
  throw invalidArgument(`${request.operation} takes its rows as an array or other iterable. ${remedy}`);
}

/** The fields that an option's list names, in its order. The name of an embedded object stands for all its fields. */
export function pickFields<Field extends { readonly name: string }>(
  owner: string,
  option: string,
  names: readonly string[],
  fields: readonly Field[],
): Field[] {
  const picked = names.flatMap((name) => {
    const exact = fields.filter((field) => field.name === name);
    const found = exact.length > 0 ? exact : fields.filter((field) => field.name.startsWith(`${name}.`));
    if (found.length > 0) return found;
    const known = fields.map((field) => field.name);
    throw invalidArgument(
      `The option ${option} names "${name}", which ${owner} does not have.${didYouMean(name, known)}`,
    );
  });
  return [...new Set(picked)];
}
