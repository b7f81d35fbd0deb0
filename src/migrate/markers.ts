import { didYouMean } from '../suggest.js';

/** How a part of a file is to be run. */
export type Flag = 'no-transaction' | 'no-transaction-here' | 'background' | 'stop';

/** What a comment means to the runner. */
export interface Marker {
  /** The part that begins after it, if it divides the file. */
  readonly begins?: 'up' | 'down';
  /** `no-transaction` above the down part holds for both parts; `no-transaction-here` only for its own. */
  readonly flags: readonly Flag[];
  readonly tern?: boolean;
  /** Set for plain words, which people also write above a down part that they keep commented out. */
  readonly informal?: boolean;
  /** Why the comment is refused, if it was meant for the runner and is not understood. */
  readonly fault?: string;
}

/** Where the comment stands: plain words such as `-- Down` divide a file only if it began with their `-- Up`. */
export interface MarkerContext {
  readonly afterSql: boolean;
  readonly afterUp: boolean;
}

const DIRECTIVES = new Map<string, Flag>([
  ['no-transaction', 'no-transaction'],
  ['background', 'background'],
]);

const MODIFIERS = new Map<string, Flag>([
  ['/stop', 'stop'],
  ['/async', 'background'],
  ['/notx', 'no-transaction-here'],
]);

/**
 * Reads a `--` comment. The dividers of goose, sql-migrate, dbmate and node-pg-migrate are here too: a file whose
 * divider passed for a comment would run its down part straight after its up part.
 */
export function readMarker(comment: string, context: MarkerContext): Marker | undefined {
  const text = comment
    .toLowerCase()
    .replace(/^[-\s]+/, '')
    .replace(/[-\s]+$/, '')
    .replace(/\s+/g, ' ');

  const directives = /^pgstruct ?:(.*)$/.exec(text)?.[1];
  if (directives !== undefined) return readFlags(directives.split(/[ ,]/), DIRECTIVES, 'directive');

  if (/^create above ?\/ ?drop below$/.test(text)) return { begins: 'down', flags: [], tern: true };
  if (/^tern: ?disable-tx$/.test(text)) return { flags: ['no-transaction-here'], tern: true };
  if (text === '+goose no transaction') return { flags: ['no-transaction'] };

  const [, bang, modifiers = ''] = /^! ?(up|down)s?\b(.*)$/.exec(text) ?? [];
  if (bang) return { begins: part(bang), ...readFlags(modifiers.split(/ |(?=\/)/), MODIFIERS, 'modifier') };

  const [, tool, options = ''] = /^(?:\+goose |\+migrate |migrate:)(up|down)\b(.*)$/.exec(text) ?? [];
  if (tool) {
    return {
      begins: part(tool),
      flags: /notransaction|transaction:false/.test(options) ? ['no-transaction-here'] : [],
    };
  }

  if (/^up($| migration\b)/.test(text) && !context.afterSql && !context.afterUp) return { begins: 'up', flags: [] };
  if (text === 'down migration' || (/^down($| migration\b)/.test(text) && context.afterUp)) {
    return { begins: 'down', flags: [], informal: true };
  }
  return undefined;
}

function part(word: string): 'up' | 'down' {
  return word === 'up' ? 'up' : 'down';
}

function readFlags(words: readonly string[], known: ReadonlyMap<string, Flag>, kind: string): Marker {
  const flags: Flag[] = [];
  for (const word of words.filter(Boolean)) {
    const flag = known.get(word);
    if (flag === undefined) {
      const advice = didYouMean(word, known.keys()) || ` There are: ${[...known.keys()].join(', ')}.`;
      return { flags, fault: `"${word}" is not a ${kind}.${advice}` };
    }
    flags.push(flag);
  }
  return { flags };
}
