// What a program's own SQL creates may be missing from the database that it is checked against.

const NAME = String.raw`(?:\s+if\s+not\s+exists)?\s+(?:"?\w+"?\.)?"?(\w+)`;
const create = (kinds: string): string => String.raw`create\s+(?:\w+\s+){0,3}?(?:${kinds})`;

/** How each kind of object is made, and the SQLSTATEs that its absence gives. */
const KINDS = [
  { kind: 'table', made: String.raw`${create('table|view')}|into\s+temp\w*(?:\s+table)?`, codes: ['42P01', '3F000'] },
  { kind: 'sequence', made: create('sequence'), codes: ['42P01', '3F000'] },
  { kind: 'function', made: create('function|procedure'), codes: ['42883', '3F000'] },
  { kind: 'type', made: create('type|domain'), codes: ['42704', '3F000'] },
  { kind: 'column', made: String.raw`add\s+column`, codes: ['42703'] },
  {
    kind: 'unique index on',
    made: String.raw`create\s+unique\s+index\s+(?:[\w"]+\s+){0,5}?on`,
    codes: ['NO_UNIQUE_INDEX'],
  },
];

export class Created {
  readonly #names = new Set<string>();

  constructor(files: readonly { readonly text: string }[]) {
    for (const { kind, made } of KINDS) {
      const pattern = new RegExp(String.raw`\b(?:${made})${NAME}`, 'gi');
      for (const [, name] of files.flatMap(({ text }) => [...text.matchAll(pattern)])) {
        this.#names.add(`${kind} ${name}`.toLowerCase());
      }
    }
  }

  /** If the program creates what the server misses with that SQLSTATE, a sentence that says so. */
  explain(code: string, name = ''): string | undefined {
    const found = KINDS.find(
      ({ kind, codes }) => codes.includes(code) && this.#names.has(`${kind} ${name}`.toLowerCase()),
    );
    return found && `The program creates the ${found.kind} ${name} itself.`;
  }
}
