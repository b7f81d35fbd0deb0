import type { TableInfo } from '../../catalog/index.js';
import { PgStructError } from '../../errors.js';
import { Lru } from '../../lru.js';
import { ValueError } from '../../values/index.js';
import type { WriteRequest } from '../options.js';
import { makePlan, type WritePlan } from './plan.js';

const PLANS_PER_CLASS = 50;

/** By table and then by class. The plans for writes by table name are kept under the table itself. */
const plans = new WeakMap<TableInfo, WeakMap<object, Lru<string, WritePlan>>>();

/** Gives the plan for writing to the table as it is described, and makes it only the first time. */
export function planFor(request: WriteRequest, table: TableInfo): WritePlan {
  const ofTable = plans.get(table) ?? new WeakMap();
  const owner = request.mapping ?? table;
  if (!ofTable.has(owner)) plans.set(table, ofTable.set(owner, new Lru(PLANS_PER_CLASS)));
  const key =
    request.encoderFor || request.onDetails
      ? `${request.planKey} ${!request.encoderFor} ${!request.onDetails}`
      : request.planKey;
  return (ofTable.get(owner) as Lru<string, WritePlan>).ensure(key, () => makePlan(request, table));
}

/**
 * Gives what `encode` gives, or `undefined` if pgstruct refuses the rows or options. They may fit the table as it is by
 * now, as when a column has just been added. So only a refusal that follows a check of the table is final.
 */
export function unlessRefused<T>(encode: () => T): T | undefined {
  try {
    return encode();
  } catch (error) {
    if (error instanceof PgStructError || error instanceof ValueError) return undefined;
    throw error;
  }
}
