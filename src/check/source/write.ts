// What a write call is given, along one way through its conditions.
import { type Class, mappingOf } from '../../decorators/index.js';
import { type BoundSql, bindSql } from '../../scan/index.js';
import type { Node } from '../compiler/index.js';
import type { Classes } from './classes.js';
import type { Call, WriteName } from './find.js';
import { dataOf, textOfFragment } from './library-calls.js';
import { attempt, Refusal, refusedAt } from './refusal.js';
import type { Traced } from './traced.js';
import { type Evaluation, excerpt, type Lazy, unknowable } from './value.js';

const MAX_ROWS = 100;
/** Stands for any value in a row. */
const VALUE = 'value';

/** The options that decide whether a write fits its table. */
const DECISIVE = /^(?:table|key|keyWhere|index|update|set|updateWhere|deleteMissing|where|onConflict|onReject)$/;
/** What stands in for an option whose value has no bearing on the check. */
const STAND_INS = new Map<string, unknown>([
  ['onReject', () => {}],
  ['onProgress', () => {}],
  ['overrideIdentity', true],
  ['duplicates', 'last'],
]);

/** The SQL of one option. */
export interface OptionSql {
  readonly option: 'set' | 'updateWhere' | 'where' | 'keyWhere';
  /** In `set`, the field that it is for. */
  readonly field: string | undefined;
  readonly sql: Traced;
  readonly node: Node;
  readonly bound: BoundSql;
  readonly isString: boolean;
}

/** A row that is written out in the source, with a stand-in for each value. */
export interface LiteralRow {
  readonly node: Node;
  /** The row if every value that may be `undefined` is given. */
  readonly fullest: object;
  /** The row if none of those values is given. */
  readonly barest: object;
}

export interface Write {
  readonly name: WriteName;
  readonly node: Node;
  readonly target: Class | string;
  readonly targetNode: Node;
  /** As the call takes them, with an `Argument` for each value of a fragment. */
  readonly options: object | undefined;
  readonly sql: readonly OptionSql[];
  readonly rows: readonly LiteralRow[];
}

const plain = (name: string): string => name.replaceAll('_', '').toLowerCase();

/** Whether an expression is named after a field, as `note`, `newNote`, `dto.note.trim()` and `note ?? ''` are. */
function isNamedAfter(field: string, node: Node): boolean {
  const name = /^(?:\w+[?!]?\.)*(\w+)!?(?:\??\.\w+\(\))*(?:$| \?\? | \|\| | as )/.exec(excerpt(node))?.[1];
  return name !== undefined && plain(name).endsWith(plain(field));
}

function unsafeString(field: string, node: Node): Refusal {
  const name = excerpt(node);
  const message =
    `A string in set is run as SQL, and ${name} may be any string. To store it as a value, write ${field}: sql\`\${${name}}\`. ` +
    `If it is SQL that you trust, write sql.unsafe(${name}).`;
  return new Refusal({ code: 'UNSAFE_SQL', message }, node);
}

/** Turns the source of a write's options into the options themselves, and gathers the SQL in them. */
class OptionsReader {
  readonly sql: OptionSql[] = [];
  readonly #evaluation: Evaluation;
  readonly #strict: boolean;

  constructor(evaluation: Evaluation, strict: boolean) {
    this.#evaluation = evaluation;
    this.#strict = strict;
  }

  read(lazy: Lazy | undefined): object | undefined {
    const value = lazy?.value();
    if (lazy === undefined || value?.kind === 'constant') return undefined;
    if (value?.kind === 'object') {
      return Object.fromEntries([...value.properties].map(([name, each]) => [name, this.#option(name, each)]));
    }
    const type = this.#evaluation.program.typeOf(this.#evaluation.passed(lazy).node).object;
    const isIdle = type && type.keys.length > 0 && !type.keys.some((key) => DECISIVE.test(key) || STAND_INS.has(key));
    if (!isIdle) throw unknowable(lazy.node, value);
    return undefined;
  }

  #option(name: string, lazy: Lazy): unknown {
    if (name === 'updateWhere' || name === 'keyWhere' || name === 'where') return this.#sql(name, lazy);
    if (name === 'signal') return undefined;
    const value = lazy.value();
    if (name === 'set' && value.kind === 'object') {
      return Object.fromEntries([...value.properties].map(([field, each]) => [field, this.#sql(name, each, field)]));
    }
    if (name === 'deleteMissing' && value.kind === 'object') return this.read(lazy);
    const data = attempt(() => dataOf(this.#evaluation, lazy));
    if (!(data instanceof Error)) return data;
    const { values } = this.#evaluation.program.typeOf(lazy.node);
    if (name === 'deleteMissing' && values.every(({ kind }) => kind === 'boolean')) return true;
    if (DECISIVE.test(name) && !STAND_INS.has(name)) throw data;
    return STAND_INS.get(name);
  }

  /**
   * Throws if an unknown string in `set` seems to be meant as the field's value. Any other string may be SQL that the
   * program has built soundly, so only `--strict` reports it. `origin` is where the string comes from.
   */
  #refuseValue(field: string, written: Node, origin: Node): void {
    const { values } = this.#evaluation.program.typeOf(written);
    if (values.length === 0 || !values.every(({ kind }) => kind === 'string' || kind === 'any')) return;
    for (const node of [written, origin]) {
      if (this.#strict || isNamedAfter(field, node)) throw unsafeString(field, node);
    }
  }

  #sql(option: OptionSql['option'], lazy: Lazy, field?: string): unknown {
    const { node } = lazy;
    const value = this.#evaluation.settle(lazy);
    if (value.kind === 'constant') return value.value;
    if (value.kind === 'unknown' && field !== undefined && !value.inText) this.#refuseValue(field, node, value.node);
    if (value.kind !== 'text' && value.kind !== 'fragment') throw unknowable(node, value);
    const isString = value.kind === 'text';
    const sql = isString ? value.text : textOfFragment(value);
    const bound = bindSql(isString ? '' : value.fragment, undefined, undefined);
    this.sql.push({ option, field, sql, node, bound, isString });
    return isString ? sql.text : value.fragment;
  }
}

function literalRows(evaluation: Evaluation, target: Class | string, given: Lazy, isList: boolean): LiteralRow[] {
  const paths = typeof target === 'string' ? [] : mappingOf(target).columns.map(({ path }) => path);
  /** The fields of the embedded object at `path`. There are none if it is a column. */
  const fieldsAt = (path: readonly string[]): string[] =>
    paths.flatMap((each) => (path.every((key, at) => each[at] === key) ? (each[path.length] ?? []) : []));
  const wholly = (path: readonly string[]): unknown => {
    const fields = fieldsAt(path);
    return fields.length === 0 ? VALUE : Object.fromEntries(fields.map((key) => [key, wholly([...path, key])]));
  };
  const standIn = (lazy: Lazy, path: readonly string[], fullest: boolean): unknown => {
    const isObject = path.length === 0 || fieldsAt(path).length > 0;
    const value = isObject ? lazy.value() : undefined;
    if (value?.kind === 'object') {
      const entries = [...value.properties].map(([key, each]) => [key, standIn(each, [...path, key], fullest)]);
      return Object.fromEntries(entries);
    }
    if (evaluation.program.is(lazy.node, 'NullKeyword')) return null;
    if (evaluation.program.is(lazy.node, 'Identifier') && lazy.node.text === 'undefined') return undefined;
    if (fullest) return wholly(path);
    const type = evaluation.program.typeOf(lazy.node);
    return isObject || lazy.made || type.has('undefined') || type.has('any') ? undefined : VALUE;
  };
  const list = isList ? given.value() : undefined;
  const rows = list === undefined ? [given] : list.kind === 'array' ? list.items.slice(0, MAX_ROWS) : [];
  return rows
    .filter((row) => row.value().kind === 'object')
    .map((row) => ({
      node: evaluation.passed(row).node,
      fullest: standIn(row, [], true) as object,
      barest: standIn(row, [], false) as object,
    }));
}

/** Reads the arguments of a write call. Throws a `Refusal` or an `Unknowable` if they cannot be checked further. */
export function writeOf({ node, name }: Call, classes: Classes, evaluation: Evaluation, strict: boolean): Write {
  const [targetArg, , rowsArg, optionsArg] = evaluation.argumentsOf(node);
  if (targetArg === undefined || rowsArg === undefined) throw unknowable(node);
  const reader = new OptionsReader(evaluation, strict);
  const options = reader.read(optionsArg);
  const named = evaluation.settle(targetArg);
  const target = named.kind === 'text' ? named.text.text : classes.named(targetArg);
  const rows = attempt(() =>
    refusedAt(node, () => literalRows(evaluation, target, rowsArg, /^(?:bulk|copy)/.test(name))),
  );
  return {
    name: name as WriteName,
    node,
    target,
    targetNode: evaluation.passed(targetArg).node,
    options,
    sql: reader.sql,
    rows: rows instanceof Error ? [] : rows,
  };
}
