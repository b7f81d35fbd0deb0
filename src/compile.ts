// The one place where code is generated. Outside text may enter it only as a JSON string literal.

let functionsMade = 0;

/**
 * Runs `body` as a strict function whose parameters are the keys of `inputs`, and gives what that returns. Gives
 * `undefined` where the runtime forbids code generation, so every caller needs a plain fallback.
 */
export function compile<T>(inputs: Readonly<Record<string, unknown>>, body: string): T | undefined {
  // The number keeps V8 from sharing one compiled function, and its type feedback, between different classes.
  const source = `'use strict'; // ${++functionsMade}\n${body}`;
  try {
    return new Function(...Object.keys(inputs), source)(...Object.values(inputs));
  } catch (error) {
    // By name, since the error may be of another realm.
    if ((error as Error).name === 'EvalError') return undefined;
    throw error;
  }
}
