// Holds another tool's table against the migrations. Nothing here touches the database.
import { command } from '../conflicts.js';
import { MigrationError } from '../errors.js';
import type { History } from '../history.js';
import { isScript, type Line, type Loaded } from '../source.js';
import type { ToolRecord } from '../tools/index.js';
import { compareVersions, inVersionOrder, parseVersion, versionKey } from '../version.js';
import type { ToolTable } from './tool-tables.js';

/** What another tool has done of a line's migrations. */
export interface Takeover {
  readonly table: ToolTable;
  /** The highest version that it has finished. */
  readonly version: string | undefined;
  readonly repeatables: readonly Loaded[];
  /** The migrations below `version` that it has not applied. */
  readonly gaps: readonly Loaded[];
  /** Why its table does not tell for sure how far the database is. */
  readonly doubt: string | undefined;
}

/** What the other tools' tables say of a line that has no history, if any is about its migrations. */
export function findTakeover(line: Line, tables: readonly ToolTable[], history: History): Takeover | undefined {
  const all = tables.flatMap((table) => match(line, table) ?? []);
  const near = all.filter(({ table }) => table.near);
  const [best, second] = (near.length > 0 ? near : all).toSorted(
    (a, b) => compareVersions(b.version ?? '0', a.version ?? '0') || Number(!b.table.doubt) - Number(!a.table.doubt),
  );
  if (!best) return undefined;
  // The only such table is already taken over, by a namespace whose numbers happen to be the same.
  const isBaselined = history.rows.some(
    ({ method, namespace, version }) =>
      method === 'baseline' && namespace !== line.namespace && versionKey(version) === versionKey(best.version ?? ''),
  );
  if (isBaselined && tables.every((table) => table === best.table || (table.doubt && !match(line, table))))
    return undefined;
  if (!second || second.version === best.version) return best;
  return {
    ...best,
    doubt: best.doubt ?? `But ${second.table.name} has them up to ${second.version ?? 0}: see which is right.`,
  };
}

function match(line: Line, table: ToolTable): Takeover | undefined {
  const versioned = inVersionOrder([...line.migrations, ...line.programs, ...line.snapshots]);
  const keys = new Map([...versioned, ...line.repeatables].map((each) => [each, keysOf(table, each)]));
  const byKey = new Map<string, Loaded[]>();
  for (const [migration, own] of keys) for (const key of own) byKey.set(key, [...(byKey.get(key) ?? []), migration]);

  const applied = new Set<Loaded>();
  const failed: Loaded[] = [];
  const strangers: ToolRecord[] = [];
  for (const record of table.records) {
    // The first key that fits: two files may have one text, and so one hash.
    const named = record.keys.map((key) => byKey.get(key)).find(Boolean) ?? [];
    const lower = (each: Loaded): boolean => isBelow(keys.get(each)?.[0], record.keys[0]);
    // A bare number that names no file says little, least of all if it is a time and they are counted.
    const alike = (each: Loaded): boolean => lower(each) && isTime(each.version) === isTime(record.keys[0] ?? '');
    const reaches = record.andBelow && (named.length > 0 || record.mayBeStale || versioned.some(alike));
    const below = reaches ? versioned.filter(lower) : [];
    if (record.failed) failed.push(...named);
    for (const migration of record.failed ? below : [...below, ...named]) applied.add(migration);
    if (named.length === 0 && !record.mayBeStale) strangers.push(record);
  }
  if (applied.size + failed.length === 0 || (!table.near && strangers.length > 0)) return undefined;

  const last = versioned.findLast((each) => applied.has(each));
  const version = last?.version;
  const standIn = versioned.findLast((each) => each.snapshot && applied.has(each))?.version;
  const isGap = (each: Loaded): boolean =>
    !applied.has(each) &&
    compareVersions(each.version, version ?? '0') < 0 &&
    (standIn === undefined || compareVersions(each.version, standIn) > 0);
  const ahead = strangers.find((record) => record.failed || isBelow(last && keys.get(last)?.[0], record.keys[0]));
  let { doubt } = table;
  if (failed[0]) {
    doubt = `It also has ${failed[0].version} as begun and not finished. Put that right by hand first, and give --to the newest version that the database has all of.`;
  } else if (ahead)
    doubt = `It also has ${ahead.keys[0]}, which is not among the migrations given: see that they are the newest.`;
  const repeatables = line.repeatables.filter((each) => applied.has(each));
  return { table, version, repeatables, gaps: [...line.migrations, ...line.programs].filter(isGap), doubt };
}

function keysOf(table: ToolTable, { version, name, entry = '', journalId, up }: Loaded): string[] {
  return table.keysOf({ version, name, entry, journalId, text: isScript(up) ? up.source : '' });
}

/** Whether both keys begin with a number, and the first with the lower. */
function isBelow(key: string | undefined, limit: string | undefined): boolean {
  const [low, high] = [key, limit].map((each) => parseVersion(/^[\d.]+(?=$|[-_])/.exec(each ?? '')?.[0] ?? ''));
  return low !== undefined && high !== undefined && compareVersions(low, high) < 0;
}

/** Whether a version is a time, and not a count. */
function isTime(version: string): boolean {
  return /^\d{8}/.test(version);
}

/** The error for a run that would apply again what the other tool has applied. */
export function otherHistoryError(line: Line, takeover: Takeover): MigrationError {
  const { namespace } = line;
  const { version, gaps, doubt } = takeover;
  const onlyInFiles = [...line.migrations, ...line.snapshots].every((migration) => migration.inFiles);
  const remedy = onlyInFiles
    ? `run ${command(line, 'baseline', version)}, with the same --url if you gave one`
    : `call baseline with these migrations${version === undefined ? '' : ` and to: '${version}'`}`;
  const skipped = gaps.map((migration) => migration.version).join(', ');
  const lines = [
    `${takeover.table.tool} has migrated this database: ${takeover.table.name} records these migrations` +
      `${version === undefined ? '' : ` up to version ${version}`}, and pgstruct's history has none. Nothing was run.`,
    doubt,
    (version !== undefined || !doubt) && `To take the database over, ${remedy}.`,
    skipped && `That leaves pending what it has not applied (${skipped}), for a run with outOfOrder (--out-of-order).`,
    'If they are not the same migrations, or the database no longer has them, run them all with ignoreOtherHistory (--ignore-other-history).',
  ];
  return new MigrationError('OTHER_HISTORY', lines.filter(Boolean).join('\n'), { namespace, version });
}
