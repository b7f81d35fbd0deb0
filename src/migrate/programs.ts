// Migrations that are programs, such as `2_fill.js`, which pgstruct cannot run.
import type { Comparison } from './comparison.js';
import { command, resolveCommand } from './conflicts.js';
import { MigrationError } from './errors.js';
import { isScript, type Loaded } from './source.js';
import { flyway } from './tools/flyway.js';
import { goose } from './tools/goose.js';
import { compareVersions } from './version.js';

/** Whether the file was written for a tool that runs programs too: goose, Flyway, node-pg-migrate or Postgrator. */
function isOfToolWithPrograms({ up, entry = '' }: Loaded): boolean {
  if (!isScript(up)) return false;
  if (up.tools.includes(goose) || up.tools.includes(flyway)) return true;
  return /^-- Up Migration\b/m.test(up.source) || /^\d+\.do\./.test(entry);
}

/**
 * Refuses a run that reaches a program which the database does not have, if the folder's tool would have run that
 * program. In any other folder it is the user's own script, and only gets a warning. `from` is the version that the run
 * starts at, and `reaches` tells whether it gets as far as a program.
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
  if (line.migrations.length > 0 && !line.migrations.some(isOfToolWithPrograms)) return;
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
