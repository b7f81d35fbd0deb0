import { didYouMean } from '../../suggest.js';
import { type Flag, type Marker, TOOLS, type Tool } from '../tools/index.js';

/** A marker, and whose it is. */
export interface FoundMarker extends Marker {
  readonly tool?: Tool;
  /** Set for plain words, which people also write above a down part that they keep commented out. */
  readonly informal?: boolean;
  /** Why the comment is refused, if it was meant for pgstruct and is not understood. */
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
  ['verbatim', 'verbatim'],
]);

const MODIFIERS = new Map<string, Flag>([
  ['/stop', 'stop'],
  ['/async', 'background'],
  ['/notx', 'no-transaction-here'],
]);

/** Reads a `--` comment: one of pgstruct's own markers, another tool's, or plain words. */
export function readMarker(comment: string, context: MarkerContext): FoundMarker | undefined {
  const text = wordsOf(comment);
  const directives = /^pgstruct ?:(.*)$/.exec(text)?.[1];
  if (directives !== undefined) return readFlags(directives.split(/[ ,]/), DIRECTIVES, 'directive');

  const [, bang, modifiers = ''] = /^! ?(up|down)s?\b(.*)$/.exec(text) ?? [];
  if (bang) {
    return { begins: bang === 'up' ? 'up' : 'down', ...readFlags(modifiers.split(/ |(?=\/)/), MODIFIERS, 'modifier') };
  }

  for (const tool of TOOLS) {
    const marker = tool.readComment?.(text, context.afterSql);
    if (marker) return { ...marker, tool };
  }

  const plain = { informal: true, unsummed: true };
  if (/^up($| migration\b)/.test(text) && !context.afterSql && !context.afterUp) return { ...plain, begins: 'up' };
  if (text === 'down migration' || (/^down($| migration\b)/.test(text) && context.afterUp)) {
    return { ...plain, begins: 'down' };
  }
  return undefined;
}

/** Whether a `--` comment ends the statement before it. */
export function isBreakpoint(comment: string): boolean {
  const text = wordsOf(comment);
  return TOOLS.some(({ breakpoint }) => breakpoint?.test(text));
}

function wordsOf(comment: string): string {
  return comment
    .toLowerCase()
    .replace(/^[-\s]+/, '')
    .replace(/(?<![-\s])[-\s]+$/, '')
    .replace(/\s+/g, ' ');
}

function readFlags(words: readonly string[], known: ReadonlyMap<string, Flag>, kind: string): FoundMarker {
  const flags: Flag[] = [];
  for (const word of words.filter(Boolean)) {
    const flag = known.get(word);
    if (flag === undefined) {
      const advice = didYouMean(word, known.keys()) || ` There are: ${[...known.keys()].join(', ')}.`;
      return { fault: `"${word}" is not a ${kind}.${advice}` };
    }
    flags.push(flag);
  }
  return { flags, unsummed: true };
}
