// What the direct route keeps for each shape of rows: the SQL, its types, and what is known about reading its result.
import { Lru } from '../../lru.js';
import type { KnownTypes } from '../../statement/index.js';
import { baseType, builtinType, type PgType } from '../../values/index.js';
import type { WriteRequest } from '../options.js';
import { withNumberedValues } from '../plan/fragment-types.js';
import { makePlan, type SentField, type WritePlan } from '../plan/plan.js';
import { isFixedByParsing } from '../sql-options.js';
import { runsOwnCode } from './read-back.js';
import { type DirectSql, directSql, OUTCOME, type Shape } from './sql.js';

/** A PATCH handler may give any subset of its fields. */
const STATEMENTS_PER_PLAN = 256;
const TEXT = builtinType(25) as PgType;

export class DirectStatement {
  readonly sql: DirectSql;
  /** Whether reading a returned row runs a scanner, a setter or other code of the user's, which may throw at any time. */
  readonly runsOwnCode: boolean;
  /** Whether the caller's SQL has a constant or a subquery, whose meaning can change while the table stays the same. */
  readonly isFixedByParsing: boolean;
  /** Whether a row that it returned has been read. Until then, its commit waits for that. */
  hasBeenRead = false;
  /** The types of the fragments' values, and the time of the table's check before they were asked for. */
  fragments: { readonly types: readonly PgType[]; readonly checkedAt: number } | undefined;
  types: KnownTypes;
  readonly #rowTypes: readonly PgType[];
  readonly #plan: WritePlan;

  constructor(request: WriteRequest, plan: WritePlan, shape: Shape) {
    // The values of fragments come first among the parameters.
    const numbered = request.fragments ? makePlan(withNumberedValues(request), plan.table) : plan;
    const given = shape.given.map(({ index }) => numbered.fields[index] as SentField);
    this.sql = directSql(numbered, { ...shape, given });
    this.runsOwnCode = (plan.returning ?? []).some((field) => runsOwnCode(field, request.mapping));
    this.isFixedByParsing = isFixedByParsing(request.options);
    // A domain is left out, so that its constraints apply only to a value that is stored.
    this.#rowTypes = given.map(({ column }) => (shape.isOneRow ? baseType(column.type) : { ...TEXT, oid: 0 }));
    this.#plan = plan;
    this.types = this.#typesWith([]);
  }

  setFragmentTypes(types: readonly PgType[], checkedAt: number): void {
    this.fragments = { types, checkedAt };
    this.types = this.#typesWith(types);
  }

  /**
   * The last parameter is a NULL of the table's row type, which the SQL does not use. If the table has been dropped and
   * made anew, that type is gone and the server refuses the statement, instead of casting values to the new columns.
   */
  #typesWith(fragments: readonly PgType[]): KnownTypes {
    const parameters = [...fragments, ...this.#rowTypes];
    const { returnedColumns, table } = this.#plan;
    const columns = this.sql.hasOutcome ? [...returnedColumns, { name: OUTCOME, type: TEXT }] : returnedColumns;
    return { parameters, parameterOids: [...parameters.map(({ oid }) => oid), table.rowType], columns };
  }
}

const statements = new WeakMap<WritePlan, Lru<string, DirectStatement>>();

/** The statements of a plan. All connections of a pool share them. */
export function statementsOf(plan: WritePlan): Lru<string, DirectStatement> {
  if (!statements.has(plan)) statements.set(plan, new Lru(STATEMENTS_PER_PLAN));
  return statements.get(plan) as Lru<string, DirectStatement>;
}
