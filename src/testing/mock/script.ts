import { PgStructError } from '../../errors.js';
import { quoteTable } from '../../sql/index.js';
import type { Expected, Received } from './expected.js';
import { oneLine } from './expected-query.js';

function labelOf(call: Received): string {
  if (call.kind === 'query') return `query ${oneLine(call.named?.sql ?? call.text)}`;
  if (call.kind === 'write') return `${call.operation} on ${quoteTable(call.table)}`;
  return call.kind === 'other' ? call.name : call.kind;
}

const listOf = (title: string, lines: readonly string[]): string[] =>
  lines.length === 0 ? [] : [title, ...lines.map((line) => `  - ${line}`)];

/** A mock's expectations, and the choice of the one that answers a call. */
export class Script {
  readonly #ordered: boolean;
  readonly #expectations: Expected[] = [];
  /** Kept for `verify`, because the code under test may swallow the error. */
  readonly #refused: string[] = [];
  /** In strict order, the first expectation that may still answer. */
  #position = 0;

  constructor(ordered: boolean) {
    this.#ordered = ordered;
  }

  add<E extends Expected>(expectation: E): E {
    this.#expectations.push(expectation);
    return expectation;
  }

  /** Counts the call against the expectation that is to answer it, or throws `UNEXPECTED_CALL`. */
  claim(call: Received): Expected {
    const candidates = this.#candidates();
    const found = candidates.find((expectation) => expectation.judge(call) === true);
    if (found === undefined) throw this.refuse(call, this.#explain(call, candidates));
    if (this.#ordered) this.#position = this.#expectations.indexOf(found);
    found.record(call);
    return found;
  }

  /** The error for a call that gets no answer. `verify` will list it too. */
  refuse(call: Received, why: string): PgStructError {
    const label = labelOf(call);
    this.#refused.push(label);
    return new PgStructError('UNEXPECTED_CALL', `The mock did not expect this call: ${label}\n${why}`);
  }

  verify(): void {
    const unmet = this.#expectations.filter(({ met }) => !met).map(({ progress }) => progress);
    const lines = [
      ...listOf('Expected, and not called:', unmet),
      ...listOf('Called, and not expected:', this.#refused),
    ];
    if (lines.length === 0) return;
    throw new PgStructError('UNMET_EXPECTATIONS', ['The mock was not used as expected.', ...lines].join('\n'));
  }

  /** The expectations that may answer now, the preferred first. */
  #candidates(): Expected[] {
    const open = this.#expectations.slice(this.#position).filter(({ spent }) => !spent);
    if (!this.#ordered) return [...open.filter(({ met }) => !met), ...open.filter(({ met }) => met)];
    const firstUnmet = open.findIndex(({ met }) => !met);
    return firstUnmet < 0 ? open : open.slice(0, firstUnmet + 1);
  }

  #explain(call: Received, candidates: readonly Expected[]): string {
    const lines = candidates.map((expectation) => {
      const verdict = expectation.judge(call);
      return typeof verdict === 'string' ? `${expectation.progress}, but ${verdict}` : expectation.progress;
    });
    const others = this.#expectations.filter((each) => !candidates.includes(each) && each.judge(call) === true);
    const hints = others.some(({ spent }) => !spent)
      ? ['The call is out of order. If order does not matter, use createMock({ ordered: false }).']
      : others.slice(0, 1).map(() => 'Its expectation is used up. For more calls than one, use times.');
    return [...(lines.length > 0 ? listOf('It expected:', lines) : ['It expected no more calls.']), ...hints].join(
      '\n',
    );
  }
}
