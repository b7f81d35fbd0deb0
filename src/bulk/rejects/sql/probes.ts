// The probe functions: temporary functions that find the rows which the server refuses, with no round trip for each try.
// Each takes a range of row indexes, and gives `[row, field, ...DIAGNOSTICS]` as JSON for each row that fails.
import { quoteLiteral } from '../../../sql/index.js';
import { rowSteps, type UpsertForm } from '../../general/sql/steps.js';
import { cellSql } from '../../plan/column-sql.js';
import { dryRunsPerRow, type SentField, type WritePlan } from '../../plan/plan.js';
import { ORDINAL, type Source, textColumn } from '../../rows/source.js';

/** What PL/pgSQL can tell of an error, by the names that pg's `DatabaseError` has for it. */
export const DIAGNOSTICS = {
  message: 'MESSAGE_TEXT',
  code: 'RETURNED_SQLSTATE',
  detail: 'PG_EXCEPTION_DETAIL',
  hint: 'PG_EXCEPTION_HINT',
  schema: 'SCHEMA_NAME',
  table: 'TABLE_NAME',
  column: 'COLUMN_NAME',
  dataType: 'PG_DATATYPE_NAME',
  constraint: 'CONSTRAINT_NAME',
};

/** One of them in the JSON `fault` that a function has given. */
export const diagnosticSql = (name: keyof typeof DIAGNOSTICS): string =>
  `fault ->> ${2 + Object.keys(DIAGNOSTICS).indexOf(name)}`;

/** A message may quote a value of any size, and thousands of messages are read at a time. */
const MAX_TEXT = 2000;
const VARIABLES = Object.keys(DIAGNOSTICS).map((name) => `"#${name}"`);
const DIAGNOSE = `GET STACKED DIAGNOSTICS "#context" = PG_EXCEPTION_CONTEXT, ${Object.values(DIAGNOSTICS)
  .map((item, at) => `${VARIABLES[at]} = ${item}`)
  .join(', ')};`;
const giveSql = (row: string, field: string): string =>
  `RETURN NEXT json_build_array(${row}, ${field}, ${VARIABLES.map((each) => `left(${each}, ${MAX_TEXT})`).join(', ')});`;

/** Bad data other than a sequence at its end, a constraint, a view's check option, or a value too large for an index. */
const IS_BAD_DATA = `("#code" ~ '^(22|23|44|54000|P000[23])' AND "#code" <> '2200H')`;
/** A trigger can raise any code. One that stands for a server fault or a missing privilege still fails the whole call. */
const IS_RAISED = `(split_part("#context", chr(10), 1) ~ 'PL/pgSQL.*RAISE|RAISE.*PL/pgSQL'
  AND "#code" !~ '^(08|25|28|40|42501|5[3578]|XX)')`;

/** The codes of a row that conflicts with another row. */
export const CLASHES = `('23505', '23P01')`;

export function functionSql(name: string, variables: string, body: string): string {
  const code = `#variable_conflict use_column
DECLARE "#row record" record; "#context" text; ${VARIABLES.map((each) => `${each} text;`).join(' ')} ${variables}
BEGIN ${body} END`;
  return `CREATE OR REPLACE FUNCTION ${name}("#from" int8, "#to" int8) RETURNS SETOF json LANGUAGE plpgsql
SET plan_cache_mode = force_generic_plan SET jit = off AS ${quoteLiteral(code)}`;
}

/** The function that parses the fields' texts, in the rows of `table`. It changes nothing. */
export function parserSql(name: string, table: string, fields: readonly SentField[]): string {
  const casts = fields.map(
    (field) =>
      `"#field" := ${field.index}; "#null" := num_nulls(${cellSql(`"#row record".${textColumn(field)}`, field.column)});`,
  );
  // A type's parser may also call bad input a syntax error or, as PostGIS does, an internal one.
  const body = `
FOR "#row record" IN SELECT ${[ORDINAL, ...fields.map(textColumn)].join(', ')} FROM ${table}
  WHERE ${ORDINAL} >= "#from" AND ${ORDINAL} < "#to" ORDER BY 1
LOOP
  BEGIN ${casts.join('\n')}
  EXCEPTION WHEN OTHERS THEN ${DIAGNOSE}
    IF NOT (${IS_BAD_DATA} OR "#code" IN ('42601', '54001', 'XX000')) THEN RAISE; END IF;
    ${giveSql(`"#row record".${ORDINAL}`, '"#field"')}
  END;
END LOOP;`;
  return functionSql(name, '"#field" int; "#null" int;', body);
}

/** The function that computes each row of `keyed`, a SELECT of the rows of `table` with their keys. It changes nothing. */
export function keyerSql(name: string, table: string, keyed: string): string {
  const body = `
FOR "#at" IN SELECT ${ORDINAL} FROM ${table} WHERE ${ORDINAL} >= "#from" AND ${ORDINAL} < "#to" ORDER BY 1 LOOP
  BEGIN SELECT * INTO "#row record" FROM (${keyed}) s WHERE ${ORDINAL} = "#at";
  EXCEPTION WHEN OTHERS THEN ${DIAGNOSE}
    IF NOT (${IS_BAD_DATA} OR ${IS_RAISED}) THEN RAISE; END IF;
    ${giveSql('"#at"', 'NULL')}
  END;
END LOOP;`;
  return functionSql(name, '"#at" int8;', body);
}

/** The tables that control a dry run. Each has the column `ORDINAL`, with an index on it. */
export interface Guides {
  /** The rows of `duplicatesSql`, and whether each is to be `tried` although it is dropped. */
  readonly duplicates: string | undefined;
  /**
   * The rows whose `parent`, by the foreign key of that name, is another row of the input, and whether each `waits` for
   * it. One is `orphaned`, and waits no more, once the `sole` row that could be its parent has failed.
   */
  readonly children: string | undefined;
  /** The rows to pass over. */
  readonly skipped?: string;
  /** Whether a next duplicate that is written late will get another dry run in its own place, so a conflict is not final. */
  readonly repeats?: boolean;
  /** Whether deferrable triggers are deferred, and an error from one of the `closingFunctions` is not reported. */
  readonly spares?: boolean;
}

/** Whether to leave the current error unreported. No duplicate replaces such a row, so conflicts are then uncertain too. */
function isSparedSql({ table }: WritePlan, { spares, duplicates }: Guides): string {
  if (!spares || table.closingFunctions.length === 0) return 'false';
  const frames = table.closingFunctions.flatMap((name) => [` ${name}()`, `.${name}()`]);
  const inside = frames.map((frame) => `strpos("#context", ${quoteLiteral(frame)}) > 0`);
  return [...inside, ...(duplicates ? [`"#code" IN ${CLASHES}`] : [])].join(' OR ');
}

/**
 * The function that writes the staged `source` in input order. It takes ever more rows at a time while they go in, and
 * halves those that do not. If a row is refused, its next duplicate is written instead, at once if that came earlier.
 * An empty range is written too, and a failure there fails the call.
 */
export function writerSql(name: string, plan: WritePlan, source: Source, guides: Guides): string {
  const { duplicates, children, skipped } = guides;
  const unless = (table: string | undefined, condition: string): string =>
    table ? ` AND NOT EXISTS (SELECT FROM ${table} r WHERE r.${ORDINAL} = s.${ORDINAL} AND ${condition} OFFSET 0)` : '';
  const wanted = unless(duplicates, 'loses') + unless(skipped, 'true');
  const perRow = guides.spares ? plan.perRow === 'always' : dryRunsPerRow(plan);
  const range = perRow
    ? `${ORDINAL} = "#one" AND ${ORDINAL} < "#high"`
    : `${ORDINAL} >= "#low" AND ${ORDINAL} < "#high"`;
  const sql = `SELECT * FROM (${source.sql}) s WHERE ${range}${wanted}`;
  const write = (form: UpsertForm): string => {
    const statements = rowSteps(plan, { ...source, sql, count: 2, distinct: true }, form).map(({ text }) =>
      plan.returning || /^(SELECT|WITH)/.test(text) ? `FOR "#row record" IN ${text}\nLOOP END LOOP;` : `${text};`,
    );
    // Rows that need a statement each still share a subtransaction, since each of those takes a transaction id.
    const body = statements.join('\n');
    return perRow ? `FOR "#one" IN "#low" .. greatest("#low", "#high" - 1) LOOP ${body} END LOOP;` : body;
  };
  const isUpsert = plan.action === 'upsert';
  const waits = children
    ? `"#code" = '23503' AND EXISTS (SELECT FROM ${children} WHERE ${ORDINAL} = "#low" AND parent = "#constraint" AND NOT orphaned)`
    : 'false';
  const inherit = `UPDATE ${duplicates} SET loses = false
    WHERE ${ORDINAL} = (SELECT next FROM ${duplicates} WHERE ${ORDINAL} = "#low") RETURNING ${ORDINAL} INTO "#next";`;
  const body = `
IF "#from" = "#to" THEN ${write('look up')} END IF;
WHILE "#at" < "#to" OR "#next" < "#at" LOOP
  "#low" := least("#next", "#at");
  "#high" := CASE WHEN "#low" < "#at" THEN "#low" + 1 ELSE least("#at" + "#size", "#to") END;
  BEGIN
    ${isUpsert && plan.key?.arbitrable ? `IF "#again" THEN ${write('merge')} ELSE ${write('look up')} END IF;` : write('look up')}
    "#code" := NULL;
  EXCEPTION WHEN OTHERS THEN ${DIAGNOSE}
    IF NOT (${IS_BAD_DATA} OR ${IS_RAISED} OR ("#code" IN ('21000', '27000') AND "#high" - "#low" > 1)) THEN RAISE; END IF;
  END;
  IF "#code" IS NOT NULL AND "#high" - "#low" > 1 THEN
    "#bound" := "#high"; "#size" := ("#high" - "#low") / 2;
    CONTINUE;
  END IF;
  -- Another transaction may have just stored the key, or a trigger may rewrite it.
  "#again" := ${isUpsert} AND NOT "#again" AND ("#code" = '23505' OR "#message" LIKE '%key appeared%' AND "#code" = '22P02') IS TRUE;
  CONTINUE WHEN "#again";
  "#next" := NULL; "#late" := "#low" < "#at"; "#at" := greatest("#at", "#high");
  IF "#code" IS NULL THEN
    "#size" := CASE WHEN "#at" < "#bound" THEN greatest(("#bound" - "#at") / 2, 1) ELSE least("#size" * 2, "#to") END;
    CONTINUE;
  END IF;
  "#size" := least(greatest(("#at" - "#last") / 3, 1), 32); "#last" := "#at"; "#bound" := 0;
  CONTINUE WHEN ${isSparedSql(plan, guides)};
  IF ${waits} THEN ${children ? `UPDATE ${children} SET waits = true WHERE ${ORDINAL} = "#low";` : ''} CONTINUE; END IF;
  IF NOT (${Boolean(guides.repeats)} AND "#late" AND "#code" IN ${CLASHES}) THEN ${giveSql('"#low"', 'NULL')} END IF;
  ${children ? `UPDATE ${children} SET orphaned = true WHERE sole = "#low";` : ''}
  ${duplicates ? inherit : ''}
END LOOP;`;
  const variables = `"#at" int8 := "#from"; "#last" int8 := "#from"; "#size" int8 := 32; "#bound" int8 := 0;
"#low" int8 := 0; "#high" int8 := 0; "#next" int8; "#late" bool; "#again" bool := false;`;
  return functionSql(name, variables, body);
}
