export { Collector, scanText } from './collector.js';
export { type Form, instancesOf, RECORDS, type ShapeReader, VALUES } from './form.js';
export type { Params, Sql } from './parameters.js';
export { BoundSql, bindSql } from './parameters.js';
export type { Match } from './plan.js';
export { columnsUnder, type ObjectPlan, planInstances, type RowPlan } from './plan.js';
export { scanAll } from './scan-all.js';
export type { SelectOptions, StreamOptions } from './select.js';
export {
  exec,
  select,
  selectColumn,
  selectFirst,
  selectOne,
  selectRecords,
  selectValue,
  stream,
  streamRecords,
} from './select.js';
