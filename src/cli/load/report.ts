import type { Counts, Extras } from '../../bulk/index.js';
import { sqlState } from '../../connection/index.js';
import { type LoadReject, PLACE } from '../../load/index.js';
import { printable, printableLine } from '../printable.js';
import { count } from './progress.js';

const LINES_KEPT = 5;
/** A trigger can word each refusal differently. Reasons past these are only counted. */
const MAX_REASONS = 20;
const MAX_MESSAGE = 300;

/** Rejects that have one cause. `message` is that of the first. */
interface Reason {
  readonly code: string | undefined;
  readonly field: string | undefined;
  message: string;
  count: number;
  /** The first few. */
  readonly lines: number[];
}

/** The options whose flag gives one entry at a time. */
const SINGULAR: Readonly<Record<string, string>> = { dateFormats: 'dateFormat', values: 'value' };

/** The flag for an option of `loadFile`. */
export function flagOf(option: string): string {
  const name = Object.hasOwn(SINGULAR, option) ? (SINGULAR[option] as string) : option;
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** A message of `loadFile`, with the flags in place of the options. */
export function inFlags(message: string): string {
  return message
    .replace(/^(?:loadFile|copyUpsert|copyInsert): (\w+)/, (_, option) => flagOf(option))
    .replace(/^copyInsert\b/, 'An insert')
    .replace(/^copyUpsert\b/, 'An upsert')
    .replace(/\bthe where of deleteMissing\b/g, '--delete-where')
    .replace(/\bgive deleteMissing a max\b/g, 'give --max-deleted')
    .replace(
      /\b[Ss]et the option (quote|escape|format|skipLast|skip) to (?:'([a-z]+)'|('.'|\d+))/g,
      (all, option, word, other) => `${all[0] === 'S' ? 'Use' : 'use'} ${flagOf(option)} ${word ?? other}`,
    )
    .replace(/\b[Tt]he option (\w+)/g, (_, option) => flagOf(option))
    .replace(/\b(onConflict|index|duplicates|keyWhere): (?=['"])/g, (_, option) => `${flagOf(option)} `)
    .replace(/\b(overrideIdentity|deleteMissing)\b(?:: true)?/g, (_, option) => flagOf(option))
    .replace(/\b(?:its|a|(raise)) max\b/g, (_, verb) => `${verb ? `${verb} ` : ''}--max-deleted`)
    .replace(/(More than \d+ rows were rejected)/, '$1 (--max-rejected)');
}

/** A load's rejects, grouped by reason, in constant memory. */
export class Reasons {
  total = 0;
  readonly #reasons = new Map<string, Reason>();

  add({ line, field, error }: LoadReject): void {
    const { code, constraint } = error as typeof error & { constraint?: string };
    const isOwn = sqlState(error) === undefined;
    const bare = error.message.replace(PLACE, '');
    // The server's messages hold the value, and a trigger's may.
    const message = isOwn ? inFlags(bare) : bare.slice(0, MAX_MESSAGE).replaceAll('\n', '\\n');
    const wording = isOwn || code?.startsWith('P') ? message.replace(isOwn ? /\d+/g : /\d+|".*"/g, '') : constraint;
    const key = JSON.stringify([code, field, wording]);
    const reason = this.#reasons.get(key) ?? { code, field, message, count: 0, lines: [] };
    if (this.#reasons.size < MAX_REASONS) this.#reasons.set(key, reason);
    if (line < (reason.lines[0] ?? 0)) reason.message = message;
    reason.count++;
    this.total++;
    if (reason.lines.length === LINES_KEPT && line > (reason.lines.at(-1) as number)) return;
    reason.lines.push(line);
    reason.lines.sort((a, b) => a - b).splice(LINES_KEPT);
  }

  /** The most frequent first. */
  list(): Reason[] {
    return [...this.#reasons.values()].sort(
      (a, b) => b.count - a.count || (a.lines[0] as number) - (b.lines[0] as number),
    );
  }
}

/** How many skipped rows were duplicates, and what a sync's deletion did to other rows. */
export type Details = Parameters<NonNullable<Extras['onDetails']>>[0];

/** What `--json` prints. */
export interface Report extends Counts, Details {
  readonly deleted: number;
  readonly rejected: number;
  readonly reasons: readonly Reason[];
  readonly dryRun: boolean;
  /** With `--ignore-unknown`: what was passed over. */
  readonly ignored?: readonly string[] | undefined;
  /** The statement, if a table was created. */
  readonly createTable?: string | undefined;
  /** Present if there are any. */
  readonly warnings?: readonly string[] | undefined;
}

function reasonLines({ field, message, count: rows, lines }: Reason): string[] {
  const [what = '', ...remedy] = message.split('\n');
  const more = rows > lines.length ? ', …' : '';
  return [
    `  ${count(rows)} × ${field === undefined ? '' : `${field}: `}${what}`,
    ...remedy.map((sentence) => `      ${sentence}`),
    `      ${rows === 1 ? 'line' : 'lines'} ${lines.join(', ')}${more}`,
  ].map((line) => printableLine(line, MAX_MESSAGE));
}

/** The rejects by reason. `rejected` may be more than the reasons add up to. */
export function reasonsText(reasons: readonly Reason[], rejected: number): string {
  const others = rejected - reasons.reduce((sum, reason) => sum + reason.count, 0);
  const rest = others > 0 ? [`  ${count(others)} × other reasons`] : [];
  return ['Rejected:', ...reasons.flatMap(reasonLines), ...rest].join('\n');
}

function cascadeLine({ table, ...rows }: Details['cascaded'][number]): string {
  const changes = (['deleted', 'updated'] as const).filter((name) => rows[name] > 0);
  return printableLine(`  ${table}: ${changes.map((name) => `${count(rows[name])} ${name}`).join(', ')}`, Infinity);
}

/** The report for people. Counts that the options rule out are left out. */
export function reportText(report: Report, shown: { deleted: boolean; rejected: boolean; file: string | undefined }) {
  const names = (['inserted', 'updated', 'skipped', 'deleted', 'rejected'] as const).filter(
    (name) => (name !== 'deleted' && name !== 'rejected') || shown[name],
  );
  const lines = [`${names.map((name) => `${count(report[name])} ${name}`).join(', ')}.`];
  if (report.createTable) lines.unshift(printable(`${report.createTable};`));
  if (report.duplicates > 0) {
    const are = report.duplicates === 1 ? 'is a duplicate' : 'are duplicates';
    lines.push(`${count(report.duplicates)} of the skipped ${are}: another record in the file has the same key.`);
  }
  if (report.cascaded.length > 0) lines.push('Deleting also changed:', ...report.cascaded.map(cascadeLine));
  if (report.ignored?.length) {
    lines.push(
      printableLine(`Passed over: ${report.ignored.map((name) => JSON.stringify(name)).join(', ')}.`, Infinity),
    );
  }
  if (report.rejected > 0) {
    lines.push(reasonsText(report.reasons, report.rejected));
    if (shown.file !== undefined) lines.push(printableLine(`The rejected records are in ${shown.file}.`, Infinity));
  }
  if (report.dryRun) lines.push('This was a dry run: nothing was stored.');
  return lines.join('\n');
}
