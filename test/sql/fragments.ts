import fc from 'fast-check';

const PIECES = ["'", "''", '"', '\\', '@id', '$1', '$$', '$a$', '$', ';', '--', '/*', '*/', '*', '/', '\n', '\r', '('];
const WORDS = [')', 'E', ' ', 'é', '😀', 'end', 'begin atomic', 'U&'];

/** Text made of everything that means something to a lexer. */
export const awkwardText = fc.array(fc.constantFrom(...PIECES, ...WORDS), { maxLength: 8 }).map((all) => all.join(''));

const doubled = (text: string) => text.replaceAll("'", "''");
const escaped = (text: string) => text.replace(/['\\]/g, '\\$&');

function dollarQuoted(text: string): string {
  const tag = ['$$', '$a$', '$é_1$'].find((each) => (text + each).indexOf(each) === text.length);
  return `${tag}${text}${tag}`;
}

/** A string constant in any of PostgreSQL's spellings, with the value that it stands for. */
export const literal = fc
  .tuple(awkwardText, awkwardText)
  .chain(([a, b]) =>
    fc
      .constantFrom(
        `'${doubled(a + b)}'`,
        `E'${escaped(a + b)}'`,
        `e'${doubled((a + b).replaceAll('\\', '\\\\'))}'`,
        `E'${escaped(a)}' -- it's @id;\n  '${escaped(b)}'`,
        `'${doubled(a)}'\r'${doubled(b)}'`,
        `U&'${doubled((a + b).replaceAll('\\', '\\\\'))}'`,
        dollarQuoted(a + b),
      )
      .map((sql) => ({ sql, value: a + b })),
  );

export const comment = awkwardText.chain((text) => {
  const inert = text.replace(/[*/]/g, '$& ');
  return fc.constantFrom(`--${text.replace(/[\r\n]/g, ' ')}\n`, `/* ${inert} */`, `/*/* ${inert} */ ${inert} */`);
});

/** A quoted name, short enough for the server to keep whole. */
export const quotedName = awkwardText.map((text) => {
  const value = `n${[...text].slice(0, 12).join('')}`;
  return { sql: `"${value.replaceAll('"', '""')}"`, value };
});
