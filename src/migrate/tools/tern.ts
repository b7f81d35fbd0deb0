import { leadingNumber, recordOf, type Tool, templatesAt } from './tool.js';

/**
 * An action of Go's templates: a field, variable or comment, a keyword, a pipe, or a call with an argument. An array
 * such as `'{{1,2},{3,4}}'` is none.
 */
const ACTION =
  /\{\{-?\s*(?:\.[A-Za-z_\s}]|\$\w*\s*[:.|}]|\/\*|\(\w|(?:template|env|install_snapshot|if|range|with|define)\s|(?:now|uuidv4)\b|(?:\w+|"[^"\n]*")\s*\||[a-z]\w*\s+(?:["`$(]|\.[A-Za-z_]))/g;

const MARKER_LINE = /^[ \t]*--[- ]*(?:create above ?\/ ?drop below|tern: ?disable-tx)/im;

/** `001_name.sql`, with a divider only if it can be undone. Its table has one row, with the version reached. */
export const tern: Tool = {
  name: 'tern',
  readComment(text) {
    if (/^create above ?\/ ?drop below$/.test(text)) return { begins: 'down', unsummed: true };
    if (/^tern: ?disable-tx$/.test(text)) return { flags: ['no-transaction-here'], unsummed: true };
    const misspelt = /^\W*create above\W+drop below\W*$/.test(text);
    return misspelt ? { doubt: "this is not quite tern's divider. Check its spelling" } : undefined;
  },
  ownsFolder: (names, texts) => names.includes('tern.conf') || texts.some((text) => MARKER_LINE.test(text)),
  findTemplates: (text) => templatesAt(text, ACTION, true),
  history: {
    table: 'schema_version',
    columns: ['version'],
    exact: true,
    read: (rows) => rows.flatMap(({ version }) => (version === '0' ? [] : recordOf(version, { andBelow: true }))),
    keysOf: leadingNumber,
  },
};
