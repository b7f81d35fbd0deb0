import { isNativeError } from 'node:util/types';
import type { CallOptions } from '../connection/index.js';
import {
  type Class,
  fieldEncoder,
  type MappedColumn,
  mappingOf,
  valueAt,
  warnOfJsonText,
} from '../decorators/index.js';
import { invalidArgument, PgStructError } from '../errors.js';
import { Lru } from '../lru.js';
import { checkOptionNames, isPlainObject } from '../options.js';
import { type NumberedSql, numberParameters } from '../sql/index.js';
import { didYouMean } from '../suggest.js';
import {
  builtinType,
  type Encoder,
  elementType,
  encoderFor,
  isJsonText,
  isJsonType,
  type PgType,
  typeLabel,
  ValueError,
} from '../values/index.js';
import { checkMessageSize, checkParameterCount, type WireValue } from '../wire/index.js';
import { type CompiledQuery, readCompiled } from './compiled.js';
import { parameterRemedy, statementRemedy } from './remedies.js';

/** SQL as a string, or with its values: a fragment, what `buildInsert` gives, or another library's compiled query. */
export type Sql = string | { readonly text: string; readonly values?: readonly unknown[] | undefined } | CompiledQuery;

/** An array for `$1`, `$2`, …, or an object for `@name`. An instance of a mapped class is encoded as its fields are. */
export type Params = readonly unknown[] | object;

const UNKNOWN = builtinType(705) as PgType;
const OPTION_NAMES = ['signal', 'timeout', 'prepare', 'match', 'batchSize'];
const MAX_CACHED_LENGTH = 20_000;

const UNNAMED = { names: [], positional: true };
const numbered = new Lru<string, NumberedSql>(500);
const encoders = new WeakMap<PgType, Encoder>();

function numberedSql(text: string): NumberedSql {
  let result = numbered.get(text);
  if (result === undefined) {
    result = numberParameters(text);
    if (text.length <= MAX_CACHED_LENGTH) numbered.set(text, result);
  }
  return result;
}

function encoderOf(type: PgType, field: MappedColumn | undefined): Encoder {
  if (field?.scanner || field?.json || field?.composite) return fieldEncoder(field, type, { parameter: true });
  let encoder = encoders.get(type);
  if (encoder === undefined) {
    encoder = encoderFor(type, { parameter: true });
    encoders.set(type, encoder);
  }
  return encoder;
}

/** Whether the value, or an element of it, is JSON text that would become a JSON string. */
function isSentAsJsonString(value: unknown, type: PgType, field: MappedColumn | undefined): boolean {
  if (field?.scanner || !(field?.json || isJsonType(elementType(type)))) return false;
  return isJsonType(type) || !isJsonType(elementType(type))
    ? isJsonText(value)
    : Array.isArray(value) && value.some(isJsonText);
}

/** Marks the strings among values that were made for pg as the server's text. */
function asJsonText(value: unknown, type: PgType): unknown {
  if (typeof value === 'string') return { toPostgres: () => value };
  return Array.isArray(value) && !isJsonType(type) ? value.map((each) => asJsonText(each, elementType(type))) : value;
}

/** The least number of bytes that a value takes once it is encoded. Bytes are sent in hex. */
function leastSize(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object') return 0;
  return ArrayBuffer.isView(value) ? 2 * value.byteLength : 0;
}

/** Refuses values that cannot fit in one message, before encoding them uses up the process's memory. */
function checkSize(values: readonly unknown[], fields: Named['fields'] | undefined): void {
  let size = 0;
  for (let at = 0; at < values.length; at++) {
    const value = values[at];
    // A scanner may make its value smaller.
    if (fields?.[at]?.scanner) continue;
    if (Array.isArray(value)) for (const element of value) size += leastSize(element);
    else size += leastSize(value);
  }
  checkMessageSize(size);
}

function missingParameter(message: string): PgStructError {
  return new PgStructError('MISSING_PARAMETER', message);
}

/** SQL with `@name` placeholders as it was written, and for each value its name and the field that it came from. */
interface Named {
  readonly sql: string;
  readonly names: readonly string[];
  readonly fields: readonly (MappedColumn | undefined)[];
}

/** A statement with `$n` placeholders and a value for each. */
export class BoundSql {
  readonly text: string;
  readonly values: readonly unknown[];
  readonly named: Named | undefined;
  /** The values were made for pg, so that a string for a JSON parameter is JSON text. */
  forPg = false;
  #types: readonly PgType[] | undefined;

  constructor(text: string, values: readonly unknown[], named?: Named) {
    this.text = text;
    this.values = values;
    this.named = named;
    checkParameterCount(values.length);
    checkSize(values, named?.fields);
    // pg sends undefined as NULL, which turns a misspelt property into a query that quietly matches nothing.
    const unset = values.indexOf(undefined);
    if (unset >= 0) throw missingParameter(`The parameter ${this.#label(unset)} is undefined. Pass null for NULL.`);
  }

  /** Encodes each value by the type that the server gives its parameter. */
  encode(types: readonly PgType[] | undefined): WireValue[] {
    if (types && types.length !== this.values.length) {
      throw new PgStructError(
        'PARAMETER_COUNT',
        `The statement has ${types.length} parameters, and ${this.values.length} values were given.`,
      );
    }
    this.#types = types;
    let size = 0;
    return this.values.map((value, index) => {
      if (value === null) return null;
      const type = types?.[index] ?? UNKNOWN;
      const field = this.named?.fields[index];
      if (!this.forPg && typeof value !== 'number' && isSentAsJsonString(value, type, field))
        this.#warnOfJsonText(index);
      try {
        const text = encoderOf(type, field).text(
          this.forPg && isJsonType(elementType(type)) ? asJsonText(value, type) : value,
        );
        // The size of an object is known only now.
        size += text?.length ?? 0;
        checkMessageSize(size);
        return text;
      } catch (error) {
        throw error instanceof ValueError ? this.#refusal(index, type, error) : error;
      }
    });
  }

  /** Adds a remedy, if one is known, to the error that the statement has ended in. */
  explain(error: unknown, target: Class | undefined): void {
    if (!isNativeError(error) || error.name === 'AbortError') return;
    const remedy = statementRemedy(error, {
      text: this.text,
      values: this.values,
      types: this.#types,
      label: (at) => this.#label(at),
      target,
    });
    if (remedy) error.message += `\n${remedy}`;
  }

  #warnOfJsonText(index: number): void {
    const label = this.#label(index);
    const sql = (this.named?.sql ?? this.text).slice(0, MAX_CACHED_LENGTH);
    // Up to the first literal, which may be a secret.
    const start = JSON.stringify(
      sql
        .trim()
        .split(/'|\$\D/, 1)[0]
        ?.slice(0, 80),
    );
    warnOfJsonText(`The parameter ${label} of the statement that begins ${start}`, sql, `write ${label}::text::jsonb`);
  }

  #label(index: number): string {
    return this.named ? `@${this.named.names[index]}` : `$${index + 1}`;
  }

  #refusal(index: number, type: PgType, { code, reason, remedy, cause }: ValueError): PgStructError {
    const label = this.#label(index);
    const remedies = [remedy, parameterRemedy(label, type, this.values[index])];
    const message = `The parameter ${label} (${typeLabel(type)}) cannot be sent: ${reason}.\n${remedies.filter(Boolean).join(' ')}`;
    return new PgStructError(code, message.trimEnd(), { cause, field: this.named?.fields[index]?.field });
  }
}

function bindPositional(text: string, values: readonly unknown[]): BoundSql {
  const { names, positional } = text.includes('@') ? numberedSql(text) : UNNAMED;
  // Left alone, the server reads `id = @id` as `id = abs(id)`, which is true of nearly every row.
  if (names.length > 0 && !positional) {
    throw missingParameter(
      `The SQL has the placeholder @${names[0]}, and no object with that name was given.\n` +
        'Pass the parameters as an object. For the absolute value, write abs(x) or "@ x".',
    );
  }
  // A copy has no holes, and stays as it was while the call waits for its connection.
  return new BoundSql(text, [...values]);
}

function bindNamed(sql: string, params: object): BoundSql {
  const { text, names, positional } = numberedSql(sql);
  if (names.length === 0) {
    if (looksLikeOptions(params))
      throw invalidArgument('Options go after the parameters. Pass [] where there are none.');
    return new BoundSql(text, []);
  }
  if (positional) throw invalidArgument('The SQL mixes $1 and @name placeholders. Use one kind.');
  const columns = isPlainObject(params) ? [] : mappingOf(params.constructor as Class).columns;
  const fields = names.map(
    (name) =>
      columns.find((column) => column.field === name) ??
      (name in params ? undefined : columns.find((column) => column.name === name)),
  );
  const values = names.map((name, index) => {
    const value = valueAt(params, fields[index]?.path ?? [name]);
    if (value !== undefined || fields[index] || Object.hasOwn(params, name)) return value;
    throw missingParameter(`No value was given for the placeholder @${name}.${didYouMean(name, Object.keys(params))}`);
  });
  return new BoundSql(text, values, { sql, names, fields });
}

function looksLikeOptions(params: unknown): params is CallOptions {
  const keys = isPlainObject(params) ? Object.keys(params) : [];
  return keys.length > 0 && keys.every((key) => OPTION_NAMES.includes(key));
}

/** Checks a call's SQL, parameters and the names of its options, and numbers any `@name` placeholders. */
export function bindSql(sql: Sql, params: Params | undefined, options: CallOptions | undefined): BoundSql {
  checkOptionNames('A query', options, OPTION_NAMES);
  const compiled = typeof sql === 'string' || 'text' in Object(sql) ? undefined : readCompiled(sql);
  const { text, values: own } = (typeof sql === 'string' ? { text: sql } : (compiled ?? sql ?? {})) as Record<
    string,
    unknown
  >;
  if (typeof text !== 'string') {
    throw invalidArgument('The SQL must be a string or { text, values }. Check the order of the arguments.');
  }
  if (own !== undefined && params !== undefined && !(Array.isArray(params) && params.length === 0)) {
    throw invalidArgument(
      'The SQL has values of its own. Pass [] or undefined as the parameters, and options after that.',
    );
  }
  if (compiled) return Object.assign(new BoundSql(text, [...compiled.values]), { forPg: true });
  const given: unknown = own ?? params ?? [];
  if (Array.isArray(given)) return bindPositional(text, given);
  if (Object.prototype.toString.call(given) === '[object Object]') return bindNamed(text, given as object);
  throw invalidArgument(
    'The parameters must be an array for $1, or an object for @name. Put a single value in an array.',
  );
}
