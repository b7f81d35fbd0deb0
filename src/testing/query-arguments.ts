/** pg's query config, as far as it is looked at here. A cursor or a COPY stream has `submit`. */
export interface QueryConfig {
  readonly text?: string | undefined;
  readonly values?: readonly unknown[] | undefined;
  readonly name?: string | undefined;
  readonly rowMode?: string | undefined;
  readonly queryMode?: string | undefined;
  readonly submit?: unknown;
  readonly callback?: Callback | undefined;
}

type Callback = (error: unknown, result?: unknown) => void;

/** A call of pg's `query`, in whichever of its forms. */
export interface QueryArguments {
  /** With the values, and without the callback. */
  readonly config: QueryConfig;
  /** What `query` must return for this outcome: the promise, or nothing if a callback is to hear of it. */
  deliver(outcome: Promise<unknown>): Promise<unknown> | undefined;
}

/** Reads `(text or config, values?, callback?)`. */
export function queryArguments([first, second, third]: readonly unknown[]): QueryArguments {
  const given = (typeof first === 'string' ? { text: first } : Object(first)) as QueryConfig;
  const callback = [third, second, given.callback].find((each) => typeof each === 'function') as Callback | undefined;
  // Template tags give objects whose `text` and `values` are inherited getters.
  const values = Array.isArray(second) ? second : given.values;
  return {
    config: { ...given, text: given.text, values, submit: given.submit, callback: undefined },
    deliver(outcome) {
      if (callback === undefined) return outcome;
      outcome.then((result) => callback(null, result), callback);
      return undefined;
    },
  };
}
