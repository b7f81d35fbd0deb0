// Asks the server about the statements of a program, all together, and then judges each by the answers.
import type { DatabaseError } from 'pg';
import { outline, splitStatements } from '../sql/index.js';
import { isPreparable } from '../statement/index.js';
import type { Node } from './compiler/index.js';
import { type Answer, describeAll, typesByOid } from './describe.js';
import { Catalog, missingValues, readStatement } from './nulls/index.js';
import { parameterFaults } from './parameters.js';
import { Unknowable } from './report.js';
import { Comparison, type Surroundings } from './result.js';
import { NOT_NULL_VIOLATION, type Setting, UNDEFINED_COLUMN, UNDEFINED_TABLE } from './setting.js';
import {
  Argument,
  attempt,
  type Choices,
  mayBeNull,
  placeOf,
  type Query,
  Refusal,
  refusedAt,
  slice,
  type Traced,
} from './source/index.js';
import { type Finding, findingOf, type Judged } from './verdict.js';

const SYNTAX_ERROR = '42601';
const NO_PRIVILEGE = '42501';
const UNDEFINED_OBJECT = '42704';
const UNTYPED_PARAMETER = ['42P08', '42P18'];

/** Only `exec` without parameters takes several. */
function statementsOf({ sql, form, bound }: Query): Traced[] {
  const parts = form === undefined && !bound?.values.length ? splitStatements(sql.text) : [];
  return parts.length > 1 ? parts.map(({ text, offset }) => slice(sql, offset, offset + text.length)) : [sql];
}

/** The server counts characters, and JavaScript UTF-16 units. */
function offsetOf({ position }: DatabaseError, text: string): number | undefined {
  return position === undefined ? undefined : [...text].slice(0, Number(position) - 1).join('').length;
}

/** The server has no hint for a parameter whose type it cannot tell. */
function castHint({ code = '', message }: DatabaseError, { bound }: Query): string | undefined {
  const number = /\$(\d+)/.exec(message)?.[1];
  if (!UNTYPED_PARAMETER.includes(code) || number === undefined) return undefined;
  const label = bound?.named ? `@${bound.named.names[Number(number) - 1]}` : `$${number}`;
  return `Cast ${label} where it first stands, as in ${label}::text IS NULL.`;
}

function judgeRefusal(error: DatabaseError, sql: Traced, query: Query, { guess }: Choices, setting: Setting): Judged {
  const { code = '' } = error;
  const hint = query.hint ?? error.hint ?? castHint(error, query);
  const fallback = placeOf(query.sqlNode);
  const message = hint ? `${error.message}. ${hint}` : error.message;
  const offset = offsetOf(error, sql.text);
  const name = /^'?(?:(?:"[^"]*"|[\w$]+)\.)?"?([\w$]+)/.exec(sql.text.slice(offset))?.[1];
  if (code === NO_PRIVILEGE) return { findings: [], gap: `The role may not see it: ${message}` };
  const created = setting.created.explain(code, name);
  if (created) return { findings: [], gap: created };
  // A setting such as `app.tenant` exists once it has been set.
  if (code === UNDEFINED_OBJECT && /^show \w+ \./.test(outline(sql.text, 3))) {
    return { findings: [], gap: 'Its setting depends on the session.' };
  }
  if (guess && code !== UNDEFINED_TABLE && code !== UNDEFINED_COLUMN) {
    return { findings: [], gap: `${guess}, and with one value the server says: ${message}` };
  }
  const place = offset === undefined ? fallback : (sql.places[offset] ?? sql.places.at(-1) ?? fallback);
  return { findings: [{ place, code, message }], stopped: true };
}

/** All that was asked of the server for a program's calls. */
export interface Answers {
  readonly described: ReadonlyMap<string, Answer>;
  readonly statements: ReadonlyMap<string, ReturnType<typeof readStatement>>;
  readonly missing: ReadonlyMap<string, readonly string[]>;
  readonly types: Surroundings['types'];
}

/** The numbers of the parameters that may be NULL. */
function nullParameters({ bound }: Query, { program, strict }: Setting): Set<number> {
  const isNull = (value: unknown, at: number): boolean =>
    value instanceof Argument && !bound?.named?.fields[at]?.scanner && mayBeNull(program, value, strict);
  return new Set(bound?.values.flatMap((value, at) => (isNull(value, at) ? at + 1 : [])));
}

function judgeResult(call: Node, { guess }: Choices, query: Query, answers: Answers, setting: Setting): Judged {
  const { form, sql, declared } = query;
  const answer = answers.described.get(sql.text);
  if (form === undefined || answer === undefined || answer.error) return { findings: [] };
  if (form instanceof Unknowable) return { findings: [], gap: form.message };
  if (/^(?:fetch|execute)$/.test(outline(sql.text, 1)))
    return { findings: [], gap: 'Its columns depend on the session.' };
  const { columns } = answer;
  const read = answers.statements.get(sql.text);
  const statement = read?.columns.length === columns.length ? read : undefined;
  const faults = attempt(() =>
    refusedAt(call, () => {
      const model = statement && { ...statement.model, nullParameters: nullParameters(query, setting) };
      const strict = setting.strict && !/^(?:show|explain)$/.test(outline(sql.text, 1));
      const comparison = new Comparison({ ...setting, model, strict, types: answers.types }, form);
      return comparison.compare(form.plan(columns.map(({ name }) => name)), columns, statement?.columns, declared);
    }),
  );
  if (faults instanceof Unknowable) return { findings: [], gap: faults.message };
  if (!(faults instanceof Refusal)) return { findings: faults.map((fault) => ({ ...fault, place: placeOf(call) })) };
  const isGuessed = guess && (faults.code === 'COLUMN_COUNT' || columns.some(({ name }) => name === '?column?'));
  return isGuessed ? { findings: [], gap: `${guess}.` } : { findings: [findingOf(faults)], stopped: true };
}

/** Judges one statement or script of `call`. The server must have been asked about it. */
export function judgeQuery(call: Node, choices: Choices, query: Query, answers: Answers, setting: Setting): Judged {
  const findings: Finding[] = [];
  let altered = false;
  for (const sql of statementsOf(query)) {
    const answer = answers.described.get(sql.text) as Answer;
    if (answer.error && altered && answer.error.code !== SYNTAX_ERROR) {
      return { findings, gap: 'It may depend on an earlier statement of the same script.' };
    }
    if (answer.error) return judgeRefusal(answer.error, sql, query, choices, setting);
    for (const message of (!altered && answers.missing.get(sql.text)) || []) {
      findings.push({ place: placeOf(query.sqlNode), code: NOT_NULL_VIOLATION, message });
    }
    altered ||= !isPreparable(sql.text);
    const faults = parameterFaults(query, answer.parameters, setting);
    findings.push(...faults.map(({ node, code, message }) => ({ place: placeOf(node), code, message })));
  }
  const result = judgeResult(call, choices, query, answers, setting);
  return { ...result, findings: [...findings, ...result.findings] };
}

/** Has the server describe the queries, and reads from the catalog what they name. */
export async function ask(queries: readonly Query[], { session, parse }: Setting): Promise<Answers> {
  const described = await describeAll(
    session,
    queries.flatMap(statementsOf).map(({ text }) => text),
  );
  const trees = [...described].flatMap(([text, answer]) => {
    const tree = !answer.error && (answer.columns.length > 0 || /\binsert\b/i.test(text)) && parse(text);
    return tree ? [{ text, tree }] : [];
  });
  const catalog = await Catalog.read(
    session,
    parse,
    trees.map(({ tree }) => tree),
  );
  const statements = new Map(trees.map(({ text, tree }) => [text, readStatement(tree, catalog)]));
  const tables = new Set(
    [...statements.values()].flatMap((each) => each?.model.sources.map(({ table }) => table) ?? []),
  );
  const oids = [...tables].flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const missing = new Map(trees.map(({ text, tree }) => [text, missingValues(tree, catalog)]));
  return { described, statements, missing, types: await typesByOid(session, oids) };
}
