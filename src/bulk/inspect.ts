// Plans a write without running it, for `pgstruct check`. That takes nothing else from this folder.
import type { TableColumn, TableInfo } from '../catalog/index.js';
import type { WriteOperation } from '../connection/index.js';
import type { TableName } from '../sql/index.js';
import { requestFor } from './options.js';
import { makePlan } from './plan/plan.js';

/** A write whose target and options are valid by themselves. */
export interface InspectedWrite {
  readonly table: TableName;
  /** Whether every row is proposed as a new one, so that it must have all that the table requires. */
  readonly onlyInserts: boolean;
  /** Throws the error that the call would throw if it does not fit the table. */
  plan(table: TableInfo): InspectedPlan;
}

/** A write that fits its table. */
export interface InspectedPlan {
  /** The fields whose values are sent, each with its column. */
  readonly fields: readonly { readonly name: string; readonly column: TableColumn }[];
  /** Gives a row's values in the order of `fields`. Throws the error that the call would throw for the row's keys. */
  cellsOf(row: object, rowIndex: number): unknown[];
}

/** Throws the error that the call would throw for its target and options, before it asks the server anything. */
export function inspectWrite(operation: WriteOperation, target: unknown, options: object | undefined): InspectedWrite {
  const request = requestFor(operation, target, options);
  return {
    table: request.table,
    onlyInserts: request.action === 'insert',
    plan(table) {
      const { fields, read } = makePlan(request, table);
      return {
        fields,
        cellsOf(row, rowIndex) {
          const cells: unknown[] = [];
          read(row, rowIndex, cells);
          return cells;
        },
      };
    },
  };
}
