// What a row trigger can do. The catalog does not say which tables a function reaches, as it may call others or build
// its SQL. So it counts as able to do anything, unless each word of it is known to concern only its own row.
import { isBlank, type Token, tokenize } from '../sql/index.js';
import type { RowTrigger } from './table-info.js';

/** A row trigger as the catalog has it. */
export interface TriggerFacts {
  /** `tgtype`. */
  readonly type: number;
  readonly deferred: boolean;
  readonly language: string;
  /** The function's body, or for a compiled one its symbol. */
  readonly source: string;
  readonly volatile: boolean;
  /** Whether its `WHEN` calls a function that may read a table or draw a value. */
  readonly conditionReaches: boolean;
}

const INSTEAD = 64;
const BEFORE_OR_INSTEAD = 2 | INSTEAD;
const EVENTS = { insert: 4, delete: 8, update: 16 } as const;

const wordsOf = (list: string): ReadonlySet<string> => new Set(list.split(/\s+/));

/** None of these begins a statement that the server would run, or a declaration. */
const KEYWORDS =
  wordsOf(`and at begin between case distinct else elseif elsif end errcode exception from hint if ilike in
  is like message not notice or raise return row then using warning when zone`);
const VALUES = wordsOf(`current_date current_timestamp current_user false localtimestamp new null old session_user
  tg_name tg_op tg_table_name tg_table_schema true`);
const TYPES = wordsOf(`bigint boolean date int int4 int8 integer interval json jsonb numeric text time timestamp
  timestamptz uuid varchar`);
/** Built in, and with a result that does not depend on the order of the calls. */
const FUNCTIONS = wordsOf(`abs btrim coalesce concat concat_ws current_setting date_trunc gen_random_uuid greatest least
  left length lower ltrim md5 now nullif pg_catalog regexp_replace replace right round rtrim setweight substr timezone
  to_jsonb to_tsvector transaction_timestamp trim upper`);

/** Keywords and types that are also free as the name of a user's function. */
const FREE_NAMES = wordsOf('at errcode exception hint message notice uuid warning zone');

const STATEMENT_STARTS = wordsOf('; begin then else');
const BEFORE_TARGETS = wordsOf('diagnostics for foreach into strict');

const nameOf = ({ kind, text }: Token): string =>
  kind === 'quoted' ? text.slice(1, -1).replaceAll('""', '"') : text.replace(/[A-Z]/g, (c) => c.toLowerCase());

/** The fields of `NEW` that a PL/pgSQL body may assign, if it can do nothing else that outlasts it. */
function assignedBy(source: string): string[] | undefined {
  const tokens = [...tokenize(source)].filter((token) => !isBlank(token));
  const words = tokens.map(nameOf);
  const assigned: string[] = [];
  let returns = false;
  for (const [at, { kind, text }] of tokens.entries()) {
    if (text === ';') returns = false;
    // `RETURN (a, b)` makes a new row too.
    if (returns && text === ',') return undefined;
    if (kind !== 'word' && kind !== 'quoted') continue;
    const word = words[at] as string;
    const isField = words[at - 1] === '.' && ['new', 'old'].includes(words[at - 2] ?? '');
    if (isField && words[at + 1] !== '(') {
      if (STATEMENT_STARTS.has(words[at - 3] ?? '')) assigned.push(word);
      continue;
    }
    const isKnown = [KEYWORDS, VALUES, TYPES, FUNCTIONS].some((known) => known.has(word));
    if (FREE_NAMES.has(word) && words[at + 1] === '(') return undefined;
    const assignsWholeRow = STATEMENT_STARTS.has(words[at - 1] ?? '') && /^[:=]/.test(words[at + 1] ?? '');
    returns ||= word === 'return';
    if (!isKnown || kind === 'quoted' || assignsWholeRow || (returns && word === 'row')) return undefined;
  }
  return assigned;
}

/** The fields of `NEW` that a PL/pgSQL body may change, whatever else it does. Absent if that may be any. */
function rewrittenBy(source: string): string[] | undefined {
  const words = [...tokenize(source)].filter((token) => !isBlank(token)).map(nameOf);
  const rewritten: string[] = [];
  let inTargets = false;
  for (const [at, word] of words.entries()) {
    const [before = '', after = ''] = [words[at - 1], words[at + 1]];
    if (word === 'alias' || word === 'call') return undefined;
    if (word === 'return' && !(['new', 'null'].includes(after) && words[at + 2] === ';') && after !== 'old')
      return undefined;
    // A list of targets goes on for as long as commas and dots join its names.
    inTargets =
      BEFORE_TARGETS.has(before) || (inTargets && [before, word].some((each) => each === ',' || each === '.'));
    const isAssigned = STATEMENT_STARTS.has(before) || before === 'loop';
    if (word !== 'new' || !(inTargets || isAssigned)) continue;
    if (after !== '.') return undefined;
    rewritten.push(words[at + 2] as string);
  }
  return rewritten;
}

function rewritesOf(facts: TriggerFacts): readonly string[] | undefined {
  if (facts.type & INSTEAD) return undefined;
  if (!(facts.type & BEFORE_OR_INSTEAD)) return [];
  return facts.language === 'plpgsql' ? rewrittenBy(facts.source) : assignsOf({ ...facts, conditionReaches: false });
}

function assignsOf({ language, source, conditionReaches }: TriggerFacts): readonly string[] | undefined {
  if (conditionReaches) return undefined;
  if (language === 'plpgsql') return assignedBy(source);
  // These fill a `tsvector` or a time of change, which is no key.
  const isKnown = /^(suppress_redundant_updates_trigger|tsvector_update_trigger_by(id|column)|moddatetime)$/.test(
    source,
  );
  return isKnown && (language === 'internal' || language === 'c') ? [] : undefined;
}

function maySkip(facts: TriggerFacts): boolean {
  const { type, language, source } = facts;
  if (!(type & BEFORE_OR_INSTEAD)) return false;
  if (rewritesOf(facts) === undefined) return true;
  if (language !== 'plpgsql') return source === 'suppress_redundant_updates_trigger';
  const words = [...tokenize(source)].filter((token) => !isBlank(token)).map(nameOf);
  // OLD is NULL in an insert.
  const rows = type & EVENTS.insert ? ['new'] : ['new', 'old'];
  return words.some((word, at) => word === 'return' && !rows.includes(words[at + 1] ?? ''));
}

export function rowTriggerOf(facts: TriggerFacts): RowTrigger {
  const { type, deferred, volatile } = facts;
  return {
    events: (['insert', 'update', 'delete'] as const).filter((event) => type & EVENTS[event]),
    timing: type & BEFORE_OR_INSTEAD ? 'before' : deferred ? 'deferred' : 'after',
    seesStatement: volatile && !facts.conditionReaches,
    assigns: assignsOf(facts),
    rewrites: rewritesOf(facts),
    maySkip: maySkip(facts),
  };
}
