// After a load has failed, finds all the options that the file needs, by reading it again with each in turn.
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { Sample } from './bytes/sample.js';
import { Text } from './bytes/text.js';
import { likelyFormats } from './cells/date-format.js';
import { isMarker } from './cells/markers.js';
import { isText } from './cells/reader.js';
import { openWithoutTable } from './create/design.js';
import type { Destination } from './destination.js';
import { type Need, needsOf } from './needs.js';
import { CsvFile, isBlank } from './records/csv-file.js';
import { isTotalLabel, MAX_FOOTER } from './records/csv-warnings.js';
import { type Fault, faultBehind } from './records/fault.js';
import { type Origin, openFile, recordsOf } from './records/open.js';
import { eachRecord } from './records/record-file.js';
import { getField, holdsDates, Reading } from './records/records.js';
import type { FileOptions } from './types.js';

const MAX_FAULTS = 1000;
const MAX_ROUNDS = 12;
/** How long the start of the file is tried, and then the whole of it. */
const [SAMPLE_MS, WHOLE_MS] = [10_000, 3000];

/** What a failed load was doing. */
export interface Attempt {
  readonly sample: Pick<Sample, 'content' | 'isWhole'>;
  /** All of the content, if that can be read again. */
  readonly again: (() => AsyncGenerator<Buffer>) | undefined;
  readonly signal: AbortSignal | undefined;
  readonly origin: Origin;
  readonly options: FileOptions;
  /** Absent if the table is still to be created. */
  readonly destinationFor: ((options: FileOptions) => Destination) | undefined;
}

/** What one reading of the sample has found. */
class Findings {
  readonly needs = new Map<string, Need>();
  /** The markers that also stand in a text column, where they may be real values. */
  readonly inText = new Set<string>();
  faults = 0;
  records = 0;
  lastLine = 0;
  /** Whether it has seen every record of the file. */
  isComplete = false;

  /** Lower is better. */
  get score(): number {
    return this.faults / (this.records + 1);
  }

  add(need: Need): void {
    const id = need.option === 'columnNulls' ? `${idOf(need)} ${need.choices}` : idOf(need);
    if (!this.needs.has(id)) this.needs.set(id, need);
  }

  addFault({ error, field, cell }: Fault): void {
    const needs = needsOf(error);
    for (const need of needs) this.add(need);
    const isUnreadDate =
      field && cell && needs.length === 0 && error.remedy?.includes('dateFormats') && holdsDates(field);
    if (!isUnreadDate || this.needs.has(idOf({ option: 'dateFormats', key: field.name }))) return;
    const choices = likelyFormats(cell);
    if (choices.length > 0) this.add({ option: 'dateFormats', key: field.name, choices });
  }

  addError(error: unknown): void {
    const fault = faultBehind(error);
    if (fault) this.addFault(fault);
    else for (const need of needsOf(error)) this.add(need);
  }
}

const idOf = ({ option, key }: Pick<Need, 'option' | 'key'>): string => JSON.stringify([option, key]);

/** The options with the first choice of each need added. */
export function withNeeds(options: FileOptions, needs: Iterable<Need>): FileOptions {
  const all: Record<string, unknown> = { ...options };
  for (const { option, key, choices } of needs) {
    const joined = (old: unknown) =>
      /^(?:nulls|columnNulls)$/.test(option) ? [old ?? [], choices[0]].flat() : choices[0];
    const entries = new Map(Object.entries(key === undefined ? {} : (all[option] ?? {})));
    all[option] =
      key === undefined ? joined(all[option]) : Object.fromEntries(entries.set(key, joined(entries.get(key))));
  }
  return all;
}

/** Whether a refused record reads like a total or a note. */
function isFooterLike(file: CsvFile): boolean {
  const filled = file.current.cells.slice(0, file.current.count).filter((cell) => !isBlank(cell));
  return (
    isTotalLabel(filled[0]) ||
    /^(?:(?:grand )?totals?|sum|source|notes?)\b|^\(\d+ rows?\)/i.test(filled[0] ?? '') ||
    (filled.length === 1 && file.width > 2 && /\s|^\W+$/.test(filled[0] as string))
  );
}

/** Reads the sample until `isOver`. */
async function tryOptions(
  { sample, origin, destinationFor }: Attempt,
  options: FileOptions,
  isOver: () => boolean,
): Promise<Findings> {
  const found = new Findings();
  const note = (fault: Fault): void => {
    found.addFault(fault);
    if (++found.faults >= MAX_FAULTS) throw new Error('That is enough to go by.');
  };
  await yieldToOthers();
  try {
    const text = await Text.of(sample.content(), options.encoding);
    const destination = destinationFor?.(options);
    const file = destination
      ? await openFile(text, origin, destination, options, () => {})
      : (await openWithoutTable(text, origin, options)).file;
    const reading = destination && new Reading(destination, options, () => {});
    if (reading) reading.onFault = note;
    const records = reading && recordsOf(file, origin, reading);
    const texts = destination?.fields.filter(({ column }) => isText(column.type)) ?? [];
    let trailing = 0;
    let lastFaulty = 0;
    await eachRecord(file, text, () => {
      if (++found.records % 1024 === 0 && isOver()) throw new Error('The time is up.');
      found.lastLine = file.current.line;
      const row = records?.row();
      const fault = records ? records.fault : file instanceof CsvFile ? file.fault() : undefined;
      if (fault && (fault.cell === undefined || !records)) note(fault);
      if (fault) lastFaulty = found.records;
      trailing = fault && file instanceof CsvFile && isFooterLike(file) ? trailing + 1 : 0;
      for (const field of texts) {
        const value = getField(row as object, field);
        if (typeof value === 'string' && isMarker(value)) found.inText.add(value);
      }
    });
    const footer = file instanceof CsvFile && sample.isWhole ? (file.footer?.length ?? trailing) : 0;
    found.isComplete = sample.isWhole;
    if (lastFaulty > found.records - footer && footer <= MAX_FOOTER && options.skipLast === undefined) {
      // The footer's own faults call for nothing else.
      found.needs.clear();
      found.add({ option: 'skipLast', choices: [footer], note: 'if the last records are totals or notes' });
    }
  } catch (error) {
    found.addError(error);
    found.faults += MAX_FAULTS;
  }
  return found;
}

/** A marker is needed only as `nulls`, unless a text column has it too, or may have it further on. */
function simplified(needs: readonly Need[], { inText, isComplete }: Findings): Need[] {
  const general = needs.map((need): Need => {
    const [[marker = ''] = []] = need.option === 'columnNulls' ? (need.choices as string[][]) : [];
    return marker === '' || !isComplete || inText.has(marker) ? need : { option: 'nulls', choices: need.choices };
  });
  return [...new Map(general.map((need) => [JSON.stringify([idOf(need), need.choices]), need])).values()];
}

/** Adds to `needs` until the sample calls for no more. Gives what the last reading found. */
async function settle(attempt: Attempt, needs: Map<string, Need>, milliseconds: number): Promise<Findings> {
  const end = performance.now() + milliseconds;
  const isOver = () => performance.now() > end || attempt.signal?.aborted === true;
  const attemptWith = (...others: Need[]) =>
    tryOptions(attempt, withNeeds(attempt.options, [...needs.values(), ...others]), isOver);
  const isOpen = ([id, { option, key }]: [string, Need]) =>
    !needs.has(id) && (key !== undefined || attempt.options[option] === undefined);
  // One fault may hide another, as a date that cannot be read hides that it has no zone. So each round narrows anew.
  const narrow = async (): Promise<void> => {
    for (const [id, need] of needs) {
      if (need.choices.length < 2) continue;
      const scores: number[] = [];
      for (const choice of need.choices) scores.push((await attemptWith({ ...need, choices: [choice] })).score);
      if (isOver()) return;
      needs.set(id, { ...need, choices: need.choices.filter((_, at) => scores[at] === Math.min(...scores)) });
    }
  };
  for (let round = 0; ; round++) {
    await narrow();
    const found = await attemptWith();
    const added = [...found.needs].filter(isOpen);
    for (const [id, need] of added) needs.set(id, need);
    if (added.length === 0 || round === MAX_ROUNDS || isOver()) return found;
  }
}

/**
 * The options that would get a load past `error` and past the file's other faults. Where the file fits several values
 * equally well, the need keeps them all, and the user must choose.
 */
export async function adviceFor(error: unknown, attempt: Attempt): Promise<Need[]> {
  const own = new Findings();
  own.addError(error);
  // `transform` is the user's code, which is not run for a trial.
  if (attempt.options.transform) return [...own.needs.values()];
  const { sample, again } = attempt;
  const needs = new Map<string, Need>();
  let found = await settle(attempt, needs, SAMPLE_MS);
  if (!sample.isWhole && again && needs.size + own.needs.size > 0) {
    found = await settle({ ...attempt, sample: { content: again, isWhole: true } }, needs, WHOLE_MS);
  }
  const isUnseen = !found.isComplete && ((error as { line?: number }).line ?? 0) > found.lastLine;
  return simplified([...needs.values(), ...(isUnseen && needs.size === 0 ? own.needs.values() : [])], found);
}

/** The needs as a sentence for `loadFile`'s error. */
export function adviceText(needs: readonly Need[]): string {
  const notes = needs.flatMap(({ option, key, choices, note }) => {
    const others = choices.slice(1).map((choice) => JSON.stringify(choice));
    const remark = others.length > 0 ? `or ${others.join(' or ')}, since the file does not show which` : note;
    return remark ? [`\n  ${option}${key === undefined ? '' : `[${JSON.stringify(key)}]`}: ${remark}`] : [];
  });
  return `\nThe file seems to need these options. Check them first: ${JSON.stringify(withNeeds({}, needs))}${notes.join('')}`;
}
