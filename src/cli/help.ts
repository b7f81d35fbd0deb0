import type { Command, Option } from './command.js';

const EXIT_CODES = `Exit codes:
  0  done                        3  migrations are pending (status)
  1  failed                      4  the history and the migrations disagree
  2  wrong arguments or config   5  no connection, or no lock in time
                                 6  some records were rejected (load)`;

/** Lines up rows of cells in columns. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  return rows
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`.trimEnd())
    .join('\n');
}

/** The help of the program, or of a group such as `migrate`. */
export function overview(commands: readonly Command[], group?: string): string {
  const prefix = group === undefined ? '' : `${group} `;
  const rows = commands
    .filter(({ name }) => name.startsWith(prefix))
    .map((command) => [synopsis(command).slice(prefix.length), command.summary]);
  return [
    `Usage: pgstruct ${prefix}<command> [options]`,
    `Commands:\n${formatTable(rows)}`,
    `"pgstruct ${prefix}<command> --help" lists a command's options.`,
    EXIT_CODES,
  ].join('\n\n');
}

/** A command's own help, with `options` listed. */
export function commandHelp(command: Command, options: Readonly<Record<string, Option>>): string {
  const rows = Object.entries(options).map(([name, { short, value, optional, help }]) => [
    `${short ? `-${short}, ` : ''}--${name}${value ? (optional ? ` [${value}]` : ` <${value}>`) : ''}`,
    help,
  ]);
  const lines = formatTable(rows).split('\n');
  const groups = Object.values(options).map(({ group = 'Options' }) => group);
  const parts = [
    `Usage: pgstruct ${synopsis(command)} [options]`,
    `${command.summary.replace(/\.$/, '')}.`,
    command.details,
    ...[...new Set(['Options', ...groups])].map((group) =>
      [`${group}:`, ...lines.filter((_, at) => groups[at] === group)].join('\n'),
    ),
  ];
  return parts.filter(Boolean).join('\n\n');
}

function synopsis(command: Command): string {
  return command.arguments ? `${command.name} ${command.arguments}` : command.name;
}
