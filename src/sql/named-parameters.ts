import { tokenize } from './lexer.js';

/** SQL that the server can take, and what its parameters are called. */
export interface NumberedSql {
  readonly text: string;
  /** `names[0]` is what `$1` stands for. */
  readonly names: string[];
  /** Whether the SQL had a `$1` of its own, which would clash with the new ones. */
  readonly positional: boolean;
}

/**
 * Turns each `@name` into `$n`, with one number for each name, and changes nothing else.
 * An operator that ends in `@` wins over a placeholder: `a<@b` is containment, and `a < @b` a comparison.
 */
export function numberParameters(sql: string): NumberedSql {
  const numbers = new Map<string, number>();
  let text = '';
  let positional = false;
  let touchesWord = false;
  for (const token of tokenize(sql)) {
    if (token.kind === 'named') {
      const name = token.text.slice(1);
      if (!numbers.has(name)) numbers.set(name, numbers.size + 1);
      // `$` may be part of a name, so `LIMIT$1` would be one word.
      text += `${touchesWord ? ' ' : ''}$${numbers.get(name)}`;
    } else {
      text += token.text;
      positional ||= token.kind === 'positional';
    }
    touchesWord = token.kind === 'word';
  }
  return { text, names: [...numbers.keys()], positional };
}
