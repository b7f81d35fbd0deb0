// A statement for each row, in a loop on the server. A DO block neither takes parameters nor gives rows, so one cursor
// brings the rows in and another takes the results out. All of it shares a round trip, and leaves nothing behind.
import type { TableColumn } from '../../../catalog/index.js';
import { quoteIdentifier, quoteLiteral } from '../../../sql/index.js';
import { conflictTargetSql } from '../../plan/column-sql.js';
import type { Key } from '../../plan/key.js';
import { keyColumnsOf } from '../../plan/order.js';
import { comparesStoredKeys, type WritePlan } from '../../plan/plan.js';
import { cellColumn, ORDINAL, SHAPE, type Source } from '../../rows/source.js';
import { insertSql, note } from './insert.js';
import { conflictingKeyTextSql, storedKeyTextSql } from './key.js';
import { raiseSql } from './raise.js';
import { EVENT, type Step } from './step.js';

/** The variable that holds the loop's current row. */
export const CURRENT = '"#in"';

const INPUT = 'pgstruct_input';
const RESULTS = 'pgstruct_results';
const DROPPED = 'pgstruct_dropped';

/** A query plan that scans a table because it is small must not be cached while the loop fills that table. */
const ROWS_PER_PLAN = 500;

const COUNTED = ['inserted', 'updated', 'deleted'] as const;

/** Gives the statements that write the one row of `source`. */
export type RowWriter = (plan: WritePlan, source: Source) => readonly Step[];

/** `CURRENT` as a source. */
function currentRow({ fields }: WritePlan, source: Source): Source {
  const { shapes } = source;
  const cells = fields.filter((field) => shapes.some(field)).map(cellColumn);
  const columns = [ORDINAL, ...(shapes.uniform ? [] : [SHAPE]), ...cells].map(
    (name) => `${CURRENT}.${name} AS ${name}`,
  );
  return { ...source, sql: `SELECT ${columns.join(', ')}`, values: [], count: 1, distinct: true, staging: undefined };
}

/** A value as the server would send it. A cast to text differs, as for `true`. */
const textSql = (value: string): string => `CASE WHEN num_nulls(${value}) = 0 THEN format('%s', ${value}) END`;

/** How a loop collects what its statements report: PL/pgSQL for each stage, and a SELECT of the result. */
interface Results {
  readonly variables: string;
  readonly reset: string;
  keep(event: string, count: string): string;
  readonly select: string;
}

function resultsFor({ returning }: WritePlan): Results {
  if (returning === undefined) {
    return {
      variables: COUNTED.map((event) => `"#${event}" int8;`).join(' '),
      reset: COUNTED.map((event) => `"#${event}" := 0;`).join(' '),
      keep: (event, count) =>
        COUNTED.map((each) => `IF ${event} = '${each}' THEN "#${each}" := "#${each}" + ${count}; END IF;`).join('\n'),
      select: `VALUES ${COUNTED.map((event) => `("#${event}", '${event}')`).join(', ')}`,
    };
  }
  const lists = ['"#indexes"', ...returning.map((_, i) => `"#list${i}"`), '"#events"'];
  const cells = [`${CURRENT}.${ORDINAL}`, ...returning.map((_, i) => textSql(`"#out"."#out${i}"`))];
  return {
    variables: `"#kept" int; ${lists.map((list) => `${list} text[];`).join(' ')}`,
    reset: `"#kept" := 0; ${lists.map((list) => `${list} := '{}';`).join(' ')}`,
    keep: (event) =>
      `"#kept" := "#kept" + 1; ${[...cells, event].map((cell, i) => `${lists[i]}["#kept"] := ${cell};`).join('\n')}`,
    select: `SELECT * FROM unnest(${lists.join(', ')})`,
  };
}

/** Runs one step of `plan`, and `keep` for what it reports. */
function runSql(plan: WritePlan, { text, gives }: Step, keep: Results['keep']): string {
  const forEach = (body: string) => `FOR "#out" IN ${text}\nLOOP ${body} END LOOP;`;
  if (gives === undefined) return forEach('');
  if (gives === 'events') return forEach(keep(`"#out".${EVENT}`, plan.returning ? '1' : '"#out".count'));
  if (plan.returning) return forEach(keep(`'${gives}'`, '1'));
  return `${text}\n; GET DIAGNOSTICS "#count" = ROW_COUNT; ${keep(`'${gives}'`, '"#count"')}`;
}

const forEachRowSql = (body: string): string => `LOOP
  FETCH "#input" INTO ${CURRENT}; EXIT WHEN NOT FOUND;
  "#done" := "#done" + 1;
  IF "#done" % ${ROWS_PER_PLAN} = 0 THEN DISCARD PLANS; END IF;
  ${body}
END LOOP;`;

/**
 * DO NOTHING does not say which key a row conflicted with. So each skipped row is proposed again, and that is undone.
 * This comes after the last write, so that the sequence values it uses leave no gap among the stored rows.
 */
function skippedKeysSql(plan: WritePlan, key: Key, { shapes, sql }: Source): string {
  const { action, options, table } = plan;
  const any = table.columns.find((column) => column.canUpdate);
  const isSettled = action === 'insert' && (!options.onConflict || options.duplicates === 'first');
  if (isSettled || !key.arbitrable || any === undefined) return '';
  const noted = note.set('key', `coalesce(${conflictingKeyTextSql(key, keyColumnsOf(table, key))}, '')`);
  const proposals = shapes.insertGroups().map(
    (group) => `${insertSql(plan, { shapes, group, rows: sql, sort: false, notes: [] })}
ON CONFLICT ${conflictTargetSql(plan, key)} DO UPDATE SET ${quoteIdentifier(any.name)} = DEFAULT WHERE NOT (${noted});`,
  );
  // An error here only means that the row conflicted with no key. Its real write has already been checked.
  const probe = `CONTINUE WHEN "#rows"["#done"] IS NULL OR "#keys"["#done"] IS NOT NULL;
  BEGIN
    PERFORM ${note.set('key', `''`)};
    ${proposals.join('\n')}
    "#keys"["#done"] := ${note.get('key')};
    RAISE SQLSTATE 'PGST0';
  EXCEPTION WHEN OTHERS THEN NULL;
  END;`;
  return `IF array_position("#keys", NULL) IS NOT NULL THEN
  MOVE ABSOLUTE 0 IN "#input"; "#done" := 0;
  ${forEachRowSql(probe)}
END IF;`;
}

/**
 * The loop for rows that may turn out to be duplicates only once a trigger has rewritten their keys. If some do, it
 * fails or starts again without the duplicates to drop, and leaves those in the cursor `DROPPED`.
 */
function comparingLoopSql(plan: WritePlan, key: Key, row: Source, write: RowWriter, results: Results): string {
  const columns = keyColumnsOf(plan.table, key);
  const returned = plan.returning ?? [];
  const keyFields = columns.map((column) => ({ name: column.name, column, mapped: undefined }));
  const telling = { ...plan, returning: [...returned, ...keyFields] };
  const cell = ({ name }: TableColumn, i: number) => `"#out"."#out${returned.length + i}" AS ${quoteIdentifier(name)}`;
  const keep = (event: string) => `${results.keep(event, '1')}
    "#key" := (SELECT coalesce(${storedKeyTextSql(key)}, '') FROM (SELECT ${columns.map(cell).join(', ')}) t);`;
  const rows = forEachRowSql(`CONTINUE WHEN "#winners"[${CURRENT}.${ORDINAL}] IS NOT NULL;
  "#key" := NULL; PERFORM ${note.set('key', `''`)};
  ${write(telling, row)
    .map((step) => runSql(telling, step, keep))
    .join('\n')}
  "#rows"["#done"] := ${CURRENT}.${ORDINAL}; "#keys"["#done"] := coalesce("#key", nullif(${note.get('key')}, ''));`);
  const { duplicates } = plan.options;
  const winner = `${duplicates === 'last' ? 'max' : 'min'}(index) OVER (PARTITION BY key COLLATE "C")`;
  const refusal = `PERFORM ${raiseSql('duplicate', '"#out".index', '"#out".winner')};`;
  return `LOOP BEGIN
  ${results.reset} "#done" := 0; "#count" := 0; "#rows" := '{}'; "#keys" := '{}';
  ${rows}
  ${skippedKeysSql(plan, key, row)}
  FOR "#out" IN SELECT * FROM (
    SELECT index, ${winner} AS winner FROM unnest("#rows", "#keys") stored (index, key) WHERE key <> ''
  ) ranked WHERE index <> winner ORDER BY 1 LOOP
    ${duplicates === 'error' ? refusal : '"#winners"["#out".index] := "#out".winner; "#count" := 1;'}
  END LOOP;
  EXIT WHEN "#count" = 0;
  RAISE SQLSTATE 'PGST0';
EXCEPTION WHEN SQLSTATE 'PGST0' THEN MOVE ABSOLUTE 0 IN "#input";
END; END LOOP;
OPEN "#dropped" FOR SELECT at, "#winners"[at] FROM generate_subscripts("#winners", 1) at WHERE "#winners"[at] IS NOT NULL;`;
}

const readSteps = (cursor: string, gives: Step['gives']): Step[] => [
  { text: `FETCH ALL FROM ${cursor}`, ...(gives && { gives }) },
  { text: `CLOSE ${cursor}` },
];

/** Writes `rows`, a SELECT without the dropped duplicates, one at a time in input order. */
export function loopSteps(plan: WritePlan, source: Source, rows: string, write: RowWriter): Step[] {
  const row = currentRow(plan, source);
  const results = resultsFor(plan);
  const key = comparesStoredKeys(plan) ? plan.key : undefined;
  const plainLoopSql = () => {
    const statements = write(plan, row).map((step) => runSql(plan, step, results.keep));
    return `${results.reset}\n${forEachRowSql(statements.join('\n'))}`;
  };
  const block = `#variable_conflict use_column
DECLARE "#input" refcursor := '${INPUT}'; "#results" refcursor := '${RESULTS}'; "#dropped" refcursor := '${DROPPED}';
  ${CURRENT} record; "#out" record; "#done" int := 0; "#count" int8; ${results.variables}
  "#key" text; "#keys" text[]; "#rows" int[]; "#winners" int[];
BEGIN
${key ? comparingLoopSql(plan, key, row, write, results) : plainLoopSql()}
CLOSE "#input";
OPEN "#results" FOR ${results.select};
END`;
  // Only a cursor WITH HOLD can be declared without a BEGIN.
  const cursor = `DECLARE ${INPUT} ${key ? '' : 'NO '}SCROLL CURSOR WITH HOLD`;
  return [
    { text: `${cursor} FOR SELECT * FROM (${rows}) s ORDER BY ${ORDINAL}`, values: source.values },
    { text: `DO ${quoteLiteral(block)}` },
    ...readSteps(RESULTS, 'events'),
    ...(key ? readSteps(DROPPED, plan.returning && 'dropped') : []),
  ];
}
