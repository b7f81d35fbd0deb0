// Checks the calls of one program, and gives one verdict for each call that the user has written.
import { checkSqlText } from '../wire/index.js';
import type { Node } from './compiler/index.js';
import { type Answers, ask, judgeQuery } from './queries.js';
import { Unknowable } from './report.js';
import { type Setting, SILENCED } from './setting.js';
import {
  attempt,
  type Choices,
  chainOf,
  placeOf,
  type Query,
  Refusal,
  refusedAt,
  silenced,
  siteOf,
  type Way,
  type WorkedCall,
} from './source/index.js';
import { type Finding, findingOf, type Judged, type Outcome, type Verdict, verdictOn } from './verdict.js';
import { checkWrite } from './writes.js';

/** What is known of one way before the server is asked about its statements. */
interface Pending extends Judged {
  readonly choices: Choices;
  readonly queries: readonly Query[];
}

async function prepare({ choices, sent }: Way, setting: Setting): Promise<Pending> {
  if (sent instanceof Unknowable) return { choices, queries: [], findings: [], gap: sent.message };
  if (sent instanceof Refusal) return { choices, queries: [], findings: [findingOf(sent)], stopped: true };
  const pending = 'target' in sent ? await checkWrite(sent, setting) : { queries: [sent], findings: [] };
  for (const { sql, sqlNode } of pending.queries) {
    const refusal = attempt(() => refusedAt(sqlNode, () => checkSqlText(sql.text)));
    if (refusal) return prepare({ choices, sent: refusal }, setting);
  }
  return { ...pending, choices };
}

function judge(call: Node, pending: Pending, answers: Answers, setting: Setting): Outcome {
  const { choices, queries } = pending;
  const parts = [pending, ...queries.map((query) => judgeQuery(call, choices, query, answers, setting))];
  return {
    choices,
    findings: parts.flatMap(({ findings }) => findings),
    stopped: parts.some(({ stopped }) => stopped),
    gap: parts.find(({ gap }) => gap)?.gap,
  };
}

/** Moves a finding out of a wrapper to its caller, since it may come with this caller's arguments alone. */
function atCaller(finding: Finding, call: WorkedCall): Finding {
  const { file, offset } = finding.place;
  const isInside = ({ callee }: WorkedCall['wrappers'][number]): boolean =>
    callee.getSourceFile() === file && callee.getStart() <= offset && offset < callee.end;
  return call.wrappers.some(isInside) && finding.code !== 'UNSAFE_SQL'
    ? { ...finding, place: placeOf(siteOf(call)) }
    : finding;
}

/** A wrapper may hold several calls. One that the caller may never get to is at fault only if the others are too. */
function combine(results: readonly (Verdict & Pick<WorkedCall, 'conditional'>)[]): Verdict {
  const allFail = results.every(({ findings }) => findings.length > 0);
  const doubted = results.filter(({ conditional }) => conditional && !allFail);
  const [doubt] = doubted.flatMap(({ findings }) => findings);
  return {
    findings: results.flatMap((result) => (doubted.includes(result) ? [] : result.findings)),
    gap:
      results.find(({ gap }) => gap)?.gap ??
      (doubt && `It is wrong only on one way through its wrapper: ${doubt.message}`),
  };
}

/** The verdicts, by the outermost call: that of a wrapper if there is one, and otherwise that of pgstruct. */
export async function checkCalls(calls: readonly WorkedCall[], setting: Setting): Promise<Map<Node, Verdict>> {
  const nodes = [...new Set(calls.flatMap(chainOf))].sort((a, b) => a.getStart() - b.getStart());
  const quiet = silenced(setting.program, nodes);
  const pending = new Map<WorkedCall, Pending[]>();
  for (const call of calls.filter((each) => !chainOf(each).some((node) => quiet.has(node)))) {
    const ways: Pending[] = [];
    for (const way of call.ways) ways.push(await prepare(way, setting));
    pending.set(call, ways);
  }
  const answers = await ask(
    [...pending.values()].flat().flatMap(({ queries }) => queries),
    setting,
  );
  const verdictFor = (call: WorkedCall): Verdict & Pick<WorkedCall, 'conditional'> => {
    const outcomes = pending.get(call)?.map((way) => judge(call.node, way, answers, setting));
    const { findings, gap } = outcomes ? verdictOn(outcomes) : { findings: [], gap: SILENCED };
    return { ...call, findings: findings.map((finding) => atCaller(finding, call)), gap };
  };
  const bySite = new Map<Node, WorkedCall[]>();
  for (const call of calls) bySite.set(siteOf(call), [...(bySite.get(siteOf(call)) ?? []), call]);
  return new Map([...bySite].map(([site, group]) => [site, combine(group.map(verdictFor))]));
}
