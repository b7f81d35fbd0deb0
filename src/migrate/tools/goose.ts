import { begins, lastRows, leadingNumber, recordOf, type Template, type Tool, type ToolHistory } from './tool.js';

/** goose reads line by line, so the switch also counts inside a function's body. */
function findVariables(text: string): Template[] {
  const found: Template[] = [];
  let on = false;
  for (const { 1: state, index } of text.matchAll(
    /^[ \t]*--[ \t]*\+goose[ \t]+envsub\w*[ \t]+(on|off)\b|\$[{$a-z_]/gim,
  )) {
    if (state) on = state.toLowerCase() === 'on';
    else if (on) found.push({ offset: index });
  }
  return found;
}

/** It begins with a row for version 0, and older releases log a rollback as a further row. */
export const GOOSE_HISTORY: ToolHistory = {
  columns: ['id', 'version_id', 'is_applied'],
  read: (rows) =>
    lastRows(rows, 'id', (row) => row.version_id)
      .filter((row) => row.is_applied === 'true' && row.version_id !== '0')
      .flatMap((row) => recordOf(row.version_id)),
  keysOf: leadingNumber,
};

/** One file, divided by `-- +goose Up` and `-- +goose Down`. */
export const goose: Tool = {
  name: 'goose',
  allowsBlank: true,
  readComment(text) {
    if (text === '+goose no transaction') return { flags: ['no-transaction'], unsummed: true };
    const [, part, options = ''] = /^\+goose (up|down)\b(.*)$/.exec(text) ?? [];
    if (part) return { ...begins(part, options), unsummed: true };
    if (/^\+goose (statement ?(begin|end)|envsub\w* (on|off))\b/.test(text)) return {};
    return text.startsWith('+goose') ? { doubt: "this is none of goose's annotations. Check its spelling" } : undefined;
  },
  breakpoint: /^\+goose statementend$/,
  findTemplates: findVariables,
  history: GOOSE_HISTORY,
};
