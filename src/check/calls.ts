// Checks the calls of one program: describes all their statements together, and then judges each way of each call.
import type { DatabaseError } from 'pg';
import type { Session } from '../connection/index.js';
import { outline, splitStatements } from '../sql/index.js';
import { isPreparable } from '../statement/index.js';
import { checkSqlText } from '../wire/index.js';
import type { Created } from './created.js';
import { type Answer, describeAll, typesByOid } from './describe.js';
import { Catalog, type Parse, readStatement } from './nulls/index.js';
import { parameterFaults } from './parameters.js';
import { Unknowable } from './report.js';
import { Comparison, type Surroundings } from './result.js';
import {
  attempt,
  type Call,
  placeOf,
  type Query,
  Refusal,
  refusedAt,
  slice,
  type Traced,
  type Way,
  waysOf,
} from './source/index.js';
import type { Knowledge } from './types.js';
import { type Finding, type Outcome, verdictOn } from './verdict.js';

const SYNTAX_ERROR = '42601';
const NO_PRIVILEGE = '42501';
export const UNDEFINED_TABLE = '42P01';
const UNDEFINED_COLUMN = '42703';
const UNDEFINED_OBJECT = '42704';
const UNTYPED_PARAMETER = ['42P08', '42P18'];

/** What the checks of one program share. */
export interface Setting extends Knowledge {
  readonly session: Session;
  readonly parse: Parse;
  /** The tables, by OID, whose constraints may keep labels of an enum out. */
  readonly fewerLabels: ReadonlySet<number>;
  readonly strictNullChecks: boolean;
  readonly created: Created;
}

type Judged = Omit<Outcome, 'choices'>;

export const findingOf = ({ node, code, message }: Refusal): Finding => ({ place: placeOf(node), code, message });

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

function judgeRefusal(error: DatabaseError, sql: Traced, query: Query, way: Way, setting: Setting): Judged {
  const { code = '', hint = castHint(error, query) } = error;
  const fallback = placeOf(query.sqlNode);
  const message = hint ? `${error.message}. ${hint}` : error.message;
  const offset = offsetOf(error, sql.text);
  const name = /^'?(?:(?:"[^"]*"|[\w$]+)\.)?"?([\w$]+)/.exec(sql.text.slice(offset))?.[1];
  const { guess } = way.choices;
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
interface Answers {
  readonly described: ReadonlyMap<string, Answer>;
  readonly statements: ReadonlyMap<string, ReturnType<typeof readStatement>>;
  readonly types: Surroundings['types'];
}

function judgeResult(call: Call, way: Way, query: Query, answers: Answers, setting: Setting): Judged {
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
    refusedAt(call.node, () => {
      const comparison = new Comparison({ ...setting, model: statement?.model, types: answers.types }, form);
      return comparison.compare(form.plan(columns.map(({ name }) => name)), columns, statement?.columns, declared);
    }),
  );
  if (faults instanceof Unknowable) return { findings: [], gap: faults.message };
  if (!(faults instanceof Refusal))
    return { findings: faults.map((fault) => ({ ...fault, place: placeOf(call.node) })) };
  const { guess } = way.choices;
  const isGuessed = guess && (faults.code === 'COLUMN_COUNT' || columns.some(({ name }) => name === '?column?'));
  return isGuessed ? { findings: [], gap: `${guess}.` } : { findings: [findingOf(faults)], stopped: true };
}

function judge(call: Call, way: Way, answers: Answers, setting: Setting): Judged {
  const { query } = way;
  if (query instanceof Unknowable) return { findings: [], gap: query.message };
  if (query instanceof Refusal) return { findings: [findingOf(query)], stopped: true };
  const findings: Finding[] = [];
  let altered = false;
  for (const sql of statementsOf(query)) {
    const answer = answers.described.get(sql.text) as Answer;
    if (answer.error && altered && answer.error.code !== SYNTAX_ERROR) {
      return { findings, gap: 'It may depend on an earlier statement of the same script.' };
    }
    if (answer.error) return judgeRefusal(answer.error, sql, query, way, setting);
    altered ||= !isPreparable(sql.text);
    const faults = parameterFaults(query, answer.parameters, setting);
    findings.push(...faults.map(({ node, code, message }) => ({ place: placeOf(node), code, message })));
  }
  const result = judgeResult(call, way, query, answers, setting);
  return { ...result, findings: [...findings, ...result.findings] };
}

async function ask(queries: readonly Query[], { session, parse }: Setting): Promise<Answers> {
  const described = await describeAll(
    session,
    queries.flatMap(statementsOf).map(({ text }) => text),
  );
  const trees = [...described].flatMap(([text, answer]) => {
    const tree = !answer.error && answer.columns.length > 0 && parse(text);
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
  return { described, statements, types: await typesByOid(session, oids) };
}

function sendable(way: Way): Way {
  const { query } = way;
  if (query instanceof Error) return way;
  return { ...way, query: attempt(() => refusedAt(query.sqlNode, () => checkSqlText(query.sql.text))) ?? query };
}

/** For each call, what is wrong with it, and why it could not be checked in full. */
export async function checkCalls(calls: readonly Call[], setting: Setting): Promise<ReturnType<typeof verdictOn>[]> {
  const ways = calls.map((call) => waysOf(call, setting.classes).map(sendable));
  const answers = await ask(
    ways.flat().flatMap(({ query }) => (query instanceof Error ? [] : query)),
    setting,
  );
  return calls.map((call, at) =>
    verdictOn((ways[at] as Way[]).map((way) => ({ ...judge(call, way, answers, setting), choices: way.choices }))),
  );
}
