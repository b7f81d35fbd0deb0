// Decides which of a script's statements run in which transaction.
import { outline, type SqlStatement } from '../../sql/index.js';
import type { Script } from './script.js';

/** Statements that commit together, or else each by itself. Offsets are into the script's `source`. */
export interface Batch {
  readonly transaction: boolean;
  /** Statements that set the transaction's mode, and so must come before any query in it. */
  readonly modes: readonly SqlStatement[];
  readonly statements: readonly SqlStatement[];
  /** Whether they are to run without the transaction if the server refuses it. */
  readonly mayRefuseTransaction?: boolean;
}

/** A statement with the outline of its first words. */
export interface Outlined extends SqlStatement {
  readonly kind: string;
}

/** Makes the error for a place in the script. */
export type Refuse = (offset: number, reason: string) => Error;

const BEGIN = /^(begin|start transaction)\b/;
const PLAIN_BEGIN = /^(begin( work| transaction)?|start transaction)$/;
const COMMIT = /^(commit|end)( work| transaction)?( and no chain)?$/;
const SAVEPOINT = /^(savepoint|release|rollback( work| transaction)? to)\b/;
const TRANSACTION_CONTROL =
  /^(begin|start transaction|commit|end|rollback|abort|savepoint|release|prepare transaction ')/;

/** What the server refuses inside any transaction block, whatever the database holds. */
const NEVER_IN_TRANSACTION = [
  /^(create( unique)?|drop) index concurrently\b/,
  /^reindex (\( [^)]*\) )?(schema|database|system|\w+ concurrently)\b/,
  /^reindex \( [^)]*\bconcurrently( true| on| 1)? [,)]/,
  /^alter table .* detach partition .* concurrently$/,
  /^(vacuum|alter system|(create|drop) (database|tablespace))\b/,
  /^alter database \S+ (set|with)? ?tablespace\b/,
  /^cluster( verbose| \( [^)]*\))?$/,
  /^create subscription (?!.*\b(connect|create_slot)\b)/,
  /^alter subscription \S+ refresh publication\b/,
];

/** What it refuses there only for a partitioned table, a replication slot, or some options. */
const MAYBE_NOT_IN_TRANSACTION = /^(reindex|cluster|(create|alter|drop) subscription)\b/;

/** The batches of one part. It refuses what could not run, or not all or nothing. */
export function toBatches(script: Script, all: readonly Outlined[], refuse: Refuse): Batch[] {
  if (!script.transaction) return [{ transaction: false, modes: [], statements: all }];
  const framed = BEGIN.test(all[0]?.kind ?? '') && COMMIT.test(all.at(-1)?.kind ?? '');
  const groups = script.mayCommit ? cutAtCommits(all) : [framed ? all.slice(0, -1) : all];

  return groups.map((group) => {
    if (group.length > 0 && group.every(needsNoTransaction))
      return { transaction: false, modes: [], statements: group };
    const modes: Outlined[] = [];
    let statements = [...group];
    if ((framed || script.mayCommit) && BEGIN.test(statements[0]?.kind ?? '')) modes.push(...statements.splice(0, 1));
    while (statements[0]?.kind.startsWith('set transaction ')) modes.push(...statements.splice(0, 1));
    if (script.mayCommit) statements = statements.filter(({ kind }) => !PLAIN_BEGIN.test(kind));

    for (const statement of statements) {
      const { kind, offset } = statement;
      if (TRANSACTION_CONTROL.test(kind) && !(script.mayCommit && SAVEPOINT.test(kind))) {
        throw refuse(
          offset,
          'a migration runs in one transaction with its history row, so the only transaction control it may have is ' +
            'BEGIN and COMMIT around the whole. Remove this, or add the line "-- pgstruct: no-transaction".',
        );
      }
      if (needsNoTransaction(statement)) {
        throw refuse(
          offset,
          'this statement cannot run in a transaction, and the others beside it would lose theirs. Give it a ' +
            'migration of its own, or add the line "-- pgstruct: no-transaction".',
        );
      }
    }
    const mayRefuseTransaction = group.every(({ kind }) => MAYBE_NOT_IN_TRANSACTION.test(kind));
    // Inside a transaction, BEGIN does nothing but apply its options.
    return {
      transaction: true,
      modes: modes.filter(({ kind }) => !PLAIN_BEGIN.test(kind)),
      statements,
      mayRefuseTransaction,
    };
  });
}

/** The other tools send a file as it is, so there each COMMIT ends one transaction and what follows is in the next. */
function cutAtCommits(all: readonly Outlined[]): Outlined[][] {
  const groups: Outlined[][] = [[]];
  for (const statement of all) {
    const open = groups.at(-1) as Outlined[];
    if (COMMIT.test(statement.kind)) groups.push([]);
    else if (BEGIN.test(statement.kind) && open.every(needsNoTransaction)) groups.push([statement]);
    else open.push(statement);
  }
  return groups.filter((group) => group.some(({ kind }) => !BEGIN.test(kind)));
}

function needsNoTransaction({ kind, text }: Outlined): boolean {
  const whole = /^(reindex|cluster|alter table|create subscription)\b/.test(kind) ? outline(text) : kind;
  return NEVER_IN_TRANSACTION.some((pattern) => pattern.test(whole));
}
