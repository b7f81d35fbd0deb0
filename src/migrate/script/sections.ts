import { invalidMigration, locate } from '../errors.js';
import type { Flag, Tool } from '../tools/index.js';
import { type Division, divide, type Pair, type Part, type Text } from './divide.js';
import { doubtDownMarker, UNLESS_MEANT } from './doubts.js';
import { type Doubt, isBlankByDesign, type Script } from './script.js';
import { droppedBy, madeBy, wordsOfSql } from './undoing.js';

/** A migration's text, divided. */
export interface Sections {
  readonly up: Script;
  /** Absent if there is no down part, or nothing at all in it. */
  readonly down: Script | undefined;
  /** A down part with nothing in it, if it was written for a tool that undoes the migration by doing nothing. */
  readonly blankDown: Script | undefined;
  readonly background: boolean;
  /** Whether `/stop` forbids the rollback. */
  readonly stop: boolean;
  /** The text as it was read before its divider was known, which is what an older row was made from. */
  readonly undivided?: Sections | undefined;
}

/** What a file's name, folder and neighbours say about it. */
export interface Origin {
  readonly tools?: readonly Tool[] | undefined;
  readonly flags?: readonly Flag[] | undefined;
  readonly placeholders?: Script['placeholders'];
  /** Why it may be no migration, or cannot be run as its tool would. */
  readonly doubt?: string | undefined;
}

/** Divides a migration's text at its markers. */
export function readSections(text: Text, origin: Origin = {}): Sections {
  const undivided = (): Sections => {
    const division = divide(text, (marker) => !marker.begins || marker.unsummed === true || marker.fault !== undefined);
    if ('pairs' in division) return assemble(text, origin, division);
    throw invalidMigration(division.reason, locate(text.label, text.source, division.offset));
  };
  const division = divide(text, () => true);
  if (!('pairs' in division)) {
    // If only a marker that once passed for a comment is out of place, a database may have the file already.
    const { up, down, ...rest } = undivided();
    return { ...rest, up: { ...up, doubt: division }, down: down && { ...down, doubt: division } };
  }
  const sections = assemble(text, origin, division);
  const isNew = division.markers.some((marker) => marker.begins && !marker.unsummed);
  return isNew ? { ...sections, undivided: undivided() } : sections;
}

function assemble({ source, label, first }: Text, origin: Origin, { pairs, markers }: Division): Sections {
  const [{ up, down }] = pairs;
  const has = (flag: Flag): boolean => markers.some(({ flags }) => flags?.includes(flag));
  // With pgstruct's own marker, it is not the file of the tool that its name or folder suggests.
  const opening = pairs[0][first].marker;
  const own = opening !== undefined && !opening.tool && !opening.informal;
  const tools = [...new Set([...(own ? [] : (origin.tools ?? [])), ...markers.flatMap(({ tool }) => tool ?? [])])];
  const given = origin.flags ?? [];
  const verbatim = has('verbatim') || given.includes('verbatim');

  const script = (pair: Pair, direction: 'up' | 'down'): Script => {
    const { sql, content, flags } = pair[direction];
    const outside =
      up.flags.has('no-transaction') || [...flags, ...given].some((flag) => flag.startsWith('no-transaction'));
    const common = {
      label,
      source,
      direction,
      tools,
      mayCommit: tools.length > 0,
      verbatim,
      placeholders: origin.placeholders,
    };
    return { ...common, sql, content: content.trim(), transaction: !outside };
  };
  const whole = (direction: 'up' | 'down'): Script => {
    const scripts = pairs.map((pair) => script(pair, direction));
    if (scripts.length === 1) return scripts[0] as Script;
    return chain(direction === 'down' && buildOnEachOther(pairs) ? scripts.toReversed() : scripts);
  };

  const misspelt = markers.find((marker) => marker.doubt);
  const doubts: (Doubt | false | undefined)[] = [
    !!origin.doubt && !own && { offset: 0, reason: `${origin.doubt}. ${UNLESS_MEANT}` },
    misspelt && { offset: misspelt.offset, reason: `${misspelt.doubt}. ${UNLESS_MEANT}` },
    first === 'up' && doubtDownMarker(source, up, down),
  ];
  const doubt = has('verbatim') ? undefined : doubts.find((each) => !!each);

  const commentedOut = down.marker?.informal && first === 'up' && !down.hasSql;
  const noDown = pairs.every((pair) => isEmpty(pair.down)) || (pairs.length === 1 && commentedOut);
  const isToolsDown = noDown && (first === 'down' || down.marker?.tool !== undefined);
  return {
    up: { ...whole('up'), doubt },
    blankDown: isToolsDown && isBlankByDesign(whole('down')) ? whole('down') : undefined,
    down: noDown ? undefined : { ...whole('down'), doubt: first === 'down' ? doubt : undefined },
    background: up.flags.has('background'),
    stop: has('stop'),
  };
}

function isEmpty(part: Part): boolean {
  return part.content.trim() === '';
}

/** Whether a pair drops something of its own that a later one needs. Undoing in the file's order would then fail. */
function buildOnEachOther(pairs: readonly Pair[]): boolean {
  const all = pairs.map(({ up, down }) => ({ up: wordsOfSql(up.content), down: wordsOfSql(down.content) }));
  return all.some(({ up, down }, index) => {
    const later = all.slice(index + 1).flatMap((pair) => `${pair.up} ${pair.down}`.split(' '));
    return droppedBy(down).some((name) => madeBy(up).includes(name) && later.includes(name));
  });
}

/** Its content spells out the transactions, so that the stored SQL does what the file does. */
function chain(scripts: readonly Script[]): Script {
  const pairs = scripts.filter(({ content }) => content !== '');
  const content = pairs.map((each) => (each.transaction ? `BEGIN;\n${each.content}\n;COMMIT;` : `${each.content}\n;`));
  return { ...(scripts[0] as Script), sql: '', content: content.join('\n'), transaction: false, pairs };
}
