// Migrations that are programs, such as `2_fill.js`. pgstruct cannot run them, and must not go past one unawares.
import type { Comparison } from './comparison.js';
import { command, resolveCommand } from './conflicts.js';
import { MigrationError } from './errors.js';
import type { Loaded } from './source.js';
import { compareVersions } from './version.js';

/**
 * Refuses a run that reaches a program which the database does not have. `from` is the version that the run starts
 * at, and `reaches` tells whether it gets as far as a program.
 */
export function requireNoProgram(
  comparison: Comparison,
  from: string | undefined,
  reaches: (program: Loaded) => boolean,
): void {
  const { line, pending, pendingPrograms } = comparison;
  const isAhead = ({ version }: Loaded): boolean => from === undefined || compareVersions(version, from) > 0;
  const program = pendingPrograms.find((each) => isAhead(each) && reaches(each));
  if (!program) return;
  const before = pending.findLast(({ version }) => compareVersions(version, program.version) < 0);
  const first = before ? `apply the migrations before it with ${command(line, 'up', before.version)}, ` : '';
  throw new MigrationError(
    'MIGRATION_INVALID',
    `${program.up.label} is a program, and pgstruct runs only the SQL files of a folder. Nothing was run.\n` +
      `Rewrite it as SQL, or as a migration in code. Or ${first}run it yourself, and record that with ` +
      `${resolveCommand(comparison, program, 'applied')}. If it is no migration, move it out of the folder.`,
    { namespace: line.namespace, version: program.version },
  );
}
