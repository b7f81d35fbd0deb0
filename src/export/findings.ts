/** What was noticed while the rows were written. The counts grow as the export runs. */
export class Findings {
  rows = 0;
  /** Rows of CSV in which every cell is NULL. */
  nullRows = 0;
  /** The columns in which JSON's null was written to JSON Lines. */
  readonly jsonNulls = new Set<string>();
  /** The `json` columns that lost white space to JSON Lines. */
  readonly jsonSpaces = new Set<string>();
  /** The columns of CSV that hold text which a spreadsheet would run as a formula. */
  readonly formulas = new Set<string>();
}

/** Names columns in a message: `column "a"`, or `columns "a", "b"`. */
export function columnList(names: ReadonlySet<string>): string {
  return `${names.size === 1 ? 'column' : 'columns'} ${[...names].map((name) => JSON.stringify(name)).join(', ')}`;
}

/** A warning for each way in which the file would load back as other rows. `spell` names a format as the caller would. */
export function lossWarnings(findings: Findings, spell: (format: string) => string): string[] {
  const { nullRows, jsonNulls, jsonSpaces } = findings;
  const warnings: string[] = [];
  if (nullRows > 0) {
    warnings.push(
      `${nullRows === 1 ? '1 row has' : `${nullRows} rows have`} only NULLs. In CSV that is an empty row, which a load ` +
        `passes over. Use ${spell('jsonl')} to keep such rows.`,
    );
  }
  if (jsonNulls.size > 0) {
    warnings.push(
      `JSON's null was written in ${columnList(jsonNulls)}. In JSON Lines it looks the same as NULL, and loads as ` +
        `NULL. Use ${spell('csv')} to keep the two apart.`,
    );
  }
  if (jsonSpaces.size > 0) {
    warnings.push(
      `JSON Lines cannot keep the line breaks in the json of ${columnList(jsonSpaces)}, or the spaces around it. ` +
        `The values mean the same. Use ${spell('csv')} to keep their exact text.`,
    );
  }
  return warnings;
}
