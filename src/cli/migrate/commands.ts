// The migrate commands that change a database.
import type { Pool } from 'pg';
import {
  baseline,
  type MigrationEvent,
  type MigrationResult,
  type MigrationStep,
  migrateWithin,
  nameMigration,
  type RunOptions,
  redo,
  requireResolvable,
  requireTarget,
  resolveMigration,
  rollback,
} from '../../migrate/index.js';
import { type Command, type Context, EXIT, usageError } from '../command.js';
import {
  noteWarnings,
  onlySource,
  readCount,
  readPlaceholders,
  readSettings,
  type Settings,
  WRITE_OPTIONS,
  withFiles,
  withOptionalFiles,
} from './settings.js';

const VERBS: Readonly<Record<MigrationStep['action'], readonly [todo: string, doing: string, done: string]>> = {
  up: ['apply', 'Applying', 'Applied'],
  down: ['undo', 'Undoing', 'Undid'],
  snapshot: ['load the snapshot of', 'Loading the snapshot of', 'Loaded the snapshot of'],
  mark: ['record', 'Recording', 'Recorded'],
  unmark: ['forget', 'Forgetting', 'Forgot'],
};

const UNDO_OPTIONS = {
  to: { value: 'version', help: 'Undo every version above this one; 0 undoes everything' },
  steps: { value: 'n', help: 'Undo the last n applied (default: 1)' },
};

const IGNORE_OTHER_HISTORY = 'ignore-other-history';

/** `pgstruct migrate up`: for every namespace of the config, unless the options pick one. */
export const upCommand: Command = {
  name: 'migrate up',
  summary: 'Apply the pending migrations',
  details: 'It never undoes anything, and it waits for background migrations too.',
  options: {
    to: { value: 'version', help: 'Stop at this version' },
    steps: { value: 'n', help: 'Apply only the next n' },
    'out-of-order': { help: 'Also apply a migration that is older than an applied one' },
    [IGNORE_OTHER_HISTORY]: { help: "Begin a history although another tool's table seems to record these migrations" },
    ...WRITE_OPTIONS,
  },
  run: (context) =>
    change(context, async (settings, options, { to, steps }) => {
      const which =
        to === undefined && steps === undefined
          ? { namespaces: settings.sources.map(withFiles) }
          : { ...withFiles(onlySource(settings)), to };
      const ignoreOtherHistory = context.flag(IGNORE_OTHER_HISTORY);
      const all = { ...options, ...which, outOfOrder: context.flag('out-of-order'), ignoreOtherHistory };
      const result = await migrateWithin(context.pool(), all, { steps, upOnly: true });
      return { steps: [...result.steps, ...(await result.background).steps] };
    }),
};

/** `pgstruct migrate down`: works without the files. */
export const downCommand: Command = {
  name: 'migrate down',
  summary: 'Undo the migration applied last, or more',
  details: 'Where a file is gone or its up part was edited, the down SQL stored with the migration is used.',
  options: { ...UNDO_OPTIONS, ...WRITE_OPTIONS },
  run: (context) =>
    change(context, (settings, options, range) =>
      rollback(context.pool(), {
        ...options,
        ...withOptionalFiles(context, onlySource(settings)),
        ...range,
      }),
    ),
};

/** `pgstruct migrate redo`: not all or nothing, as each direction commits by itself. */
export const redoCommand: Command = {
  name: 'migrate redo',
  summary: 'Undo the migration applied last, and apply it as it is now',
  options: { ...UNDO_OPTIONS, ...WRITE_OPTIONS },
  run: (context) =>
    change(context, (settings, options, range) =>
      redo(context.pool(), { ...options, ...withFiles(onlySource(settings)), ...range }),
    ),
};

/** `pgstruct migrate baseline`: records all of them or none. */
export const baselineCommand: Command = {
  name: 'migrate baseline',
  summary: 'Record migrations as applied, without running them',
  details: "For a database that another tool, or a person, has brought to that version. The tool's table is only read.",
  options: {
    to: { value: 'version', help: "The newest version that the database has (default: what the tool's table says)" },
    [IGNORE_OTHER_HISTORY]: { help: "Record all up to --to, even those that the tool's table does not have" },
    ...WRITE_OPTIONS,
  },
  run: (context) =>
    change(context, (settings, options, { to }) =>
      baseline(to === undefined ? poolToAsk(context) : context.pool(), {
        ...options,
        ...withFiles(onlySource(settings)),
        ...(to !== undefined && { to }),
        ignoreOtherHistory: context.flag(IGNORE_OTHER_HISTORY),
      }),
    ),
};

/** `pgstruct migrate resolve`: works without the files. */
export const resolveCommand: Command = {
  name: 'migrate resolve',
  arguments: '<version>',
  summary: 'Settle a dirty, edited or missing migration',
  details: 'It changes only the history. Put the database right first, then say what is true of it.',
  options: {
    applied: { help: 'The database has all of the migration as it is now' },
    pending: { help: 'The database has none of it' },
    ...WRITE_OPTIONS,
  },
  run: (context) =>
    change(context, (settings, options) => {
      if (context.positionals.length !== 1) throw usageError('Name one version to resolve.');
      if (context.flag('applied') === context.flag('pending')) throw usageError('Pass either --applied or --pending.');
      const version = requireResolvable(context.positionals[0], 'The argument');
      const as = context.flag('applied') ? 'applied' : 'pending';
      return resolveMigration(context.pool(), {
        ...options,
        ...withOptionalFiles(context, onlySource(settings)),
        version,
        as,
      });
    }),
};

/** With neither a version nor a database, the error names both. */
function poolToAsk(context: Context): Pool {
  try {
    return context.pool();
  } catch (error) {
    throw usageError(`${(error as Error).message}\nPass --to as well, unless another tool's table has the version.`);
  }
}

interface Range {
  readonly to?: string;
  readonly steps?: number;
}

function readRange(context: Context): Range {
  const to = context.text('to');
  const steps = readCount(context, 'steps', 1);
  if (to === undefined) return steps === undefined ? {} : { steps };
  if (steps !== undefined) throw usageError('Pass either --to or --steps, not both.');
  return { to: requireTarget(to, '--to') };
}

/** Runs a change with progress on standard error, and prints its result. */
async function change(
  context: Context,
  work: (settings: Settings, options: RunOptions, range: Range) => Promise<MigrationResult>,
): Promise<number> {
  const settings = await readSettings(context);
  const dryRun = context.flag('dry-run');
  const seconds = readCount(context, 'lock-timeout', 0);
  const options: RunOptions = {
    table: settings.table,
    placeholders: readPlaceholders(context),
    dryRun,
    lockTimeout: seconds === undefined ? undefined : seconds * 1000,
    signal: context.signal,
    onEvent: (event) => reportProgress(context, event),
    ...noteWarnings(context),
  };
  const { steps } = await work(settings, options, readRange(context));
  if (context.flag('json')) context.print(JSON.stringify({ dryRun, steps }, null, 2));
  else if (steps.length === 0) context.print('Nothing to do.');
  else if (dryRun) context.print(steps.map((step) => `Would ${describe(step, 0)}`).join('\n'));
  else context.print(`Done: ${steps.length} ${steps.length === 1 ? 'step' : 'steps'}.`);
  return EXIT.ok;
}

function reportProgress(context: Context, event: MigrationEvent): void {
  if (event.type === 'waiting') context.note('Waiting for another runner to finish');
  if (event.type === 'start') context.note(describe(event.step, 1));
  if (event.type !== 'done') return;
  const ran = event.step.action !== 'mark' && event.step.action !== 'unmark';
  context.note(`${describe({ ...event.step, file: undefined }, 2)}${ran ? ` in ${event.durationMs} ms` : ''}`);
}

function describe(step: MigrationStep, tense: 0 | 1 | 2): string {
  return `${VERBS[step.action][tense]} ${nameMigration(step.namespace, step)}${step.file ? ` from ${step.file}` : ''}`;
}
