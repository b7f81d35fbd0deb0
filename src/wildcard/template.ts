// The text of fragments. In a pattern, U+0000 stands for a parameter, since SQL cannot hold that character.
import { invalidArgument } from '../errors.js';
import { tokenize } from '../sql/index.js';

export const PARAMETER = '\0';

/** A template may be filled in endless ways, such as with lists of every length. */
const MAX_TEXTS = 256;

/** A pattern, and the SQL that it is once its parameters are numbered. */
export interface Text {
  readonly pattern: string;
  readonly numbered: string;
}

/** What has been made of a template, by the patterns that filled its first slots. */
interface Branch {
  text?: Text;
  next?: Map<string, Branch>;
}

export function checkText(text: string): string {
  if (text.includes(PARAMETER)) throw invalidArgument('SQL text cannot hold U+0000.');
  return text;
}

/** Ends a comment that would swallow what follows the text. */
export function closeComment(text: string): string {
  return text.includes('--') && [...tokenize(text)].at(-1)?.text.startsWith('--') ? `${text}\n` : text;
}

/** Joins patterns, and keeps a comment from coming about where two meet. */
export function textOf(patterns: readonly string[]): Text {
  const pieces = patterns.filter(Boolean);
  const opensComment = (piece: string, at: number): boolean =>
    /^(?:--|\/\*)$/.test(`${pieces[at - 1]?.at(-1)}${piece[0]}`);
  const pattern = pieces.map((piece, at) => (opensComment(piece, at) ? ` ${piece}` : piece)).join('');
  let count = 0;
  // `LIMIT$1` would be one word, and `$1` before a 0 another parameter.
  const isWordy = (at: number): boolean => /[\w$\u0080-\uffff]/.test(pattern[at] ?? '');
  const numbered = pattern.replaceAll(
    PARAMETER,
    (_, at: number) => `${isWordy(at - 1) ? ' ' : ''}$${++count}${isWordy(at + 1) ? ' ' : ''}`,
  );
  return { pattern, numbered };
}

const templates = new WeakMap<object, Template>();

/** One tagged template in the user's source. The same filling gives the very same string, which caches find quickly. */
export class Template {
  /** Whether each slot is inside a comment, and so is left out. */
  readonly commented: boolean[] = [];
  /** Whether each slot comes straight after the word BETWEEN. */
  readonly followsBetween: boolean[];
  readonly #strings: string[];
  #root: Branch = {};
  #size = 0;

  static of(strings: TemplateStringsArray): Template {
    return templates.get(strings) ?? new Template(strings);
  }

  private constructor(strings: TemplateStringsArray) {
    // No parser of requests makes a property that is not enumerable.
    if (!Array.isArray(strings) || Object.getOwnPropertyDescriptor(strings, 'raw')?.enumerable !== false) {
      throw invalidArgument('sql is a tag: write sql`…`. For text that you trust, there is sql.unsafe(text).');
    }
    if (strings.includes(undefined as never)) {
      throw invalidArgument('The template has an escape that JavaScript does not know. Double its backslash.');
    }
    const pattern = closeComment(strings.map(checkText).join(PARAMETER));
    this.#strings = pattern.split(PARAMETER);
    this.followsBetween = this.#strings.map((string) => /\bbetween(?:\s+a?symmetric)?\s*$/i.test(string));
    for (const { kind, text } of tokenize(pattern)) {
      const slots = text.split(PARAMETER).length - 1;
      if (kind === 'positional' || kind === 'named') {
        throw invalidArgument(
          `The template has the placeholder ${text}. In sql\`…\`, put the value itself in its place.`,
        );
      }
      if (kind === 'unterminated') throw invalidArgument('The template has a quote or a comment that is never closed.');
      if (slots > 0 && (kind === 'string' || kind === 'quoted')) {
        throw invalidArgument(
          'The template has a value inside quotes, where it cannot be a parameter.\n' +
            'Take the quotes away, and join text with ||. For a name, use sql.identifier.',
        );
      }
      this.commented.push(...Array<boolean>(slots).fill(kind === 'comment'));
    }
    templates.set(strings, this);
  }

  /** The text with a pattern in each slot. */
  fill(patterns: readonly string[]): Text {
    if (this.#size >= MAX_TEXTS) [this.#root, this.#size] = [{}, 0];
    let branch = this.#root;
    for (const pattern of patterns) {
      branch.next ??= new Map();
      let next = branch.next.get(pattern);
      if (next === undefined) {
        next = {};
        branch.next.set(pattern, next);
      }
      branch = next;
    }
    if (branch.text === undefined) {
      branch.text = textOf(this.#strings.flatMap((string, at) => [string, patterns[at] ?? '']));
      this.#size++;
    }
    return branch.text;
  }
}
