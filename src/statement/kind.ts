// What kind of statement some SQL is, as far as its first words tell.
import { type Session, sqlState } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { outline, splitStatements } from '../sql/index.js';

const PREPARABLE = /^\s*(?:\(|(?:select|insert|update|delete|merge|values|with|table)\b)/i;

/** Whether PREPARE takes a statement. Such a one cannot begin or end a transaction, or leave the protocol for COPY. */
export function isPreparable(text: string): boolean {
  return PREPARABLE.test(text) || PREPARABLE.test(outline(text, 1));
}

/** The text of the first statement. */
export const firstStatement = (text: string): string => splitStatements(text)[0]?.text ?? '';

/** Rejects a COPY to or from the client. It returns no rows, and the server may or may not act on the Sync after it. */
export async function refuseClientCopy(session: Session, text: string): Promise<void> {
  const statement = firstStatement(text);
  const direction = /^copy .*\b(from|to) std(?:in|out)\b[^)]*(?:\(|$)/.exec(outline(statement))?.[1];
  if (direction === 'to') {
    throw invalidArgument('COPY TO STDOUT gives no rows. Read a large result with stream, on the query itself.');
  }
  if (direction === undefined) return;
  // As a script it fails in an orderly way, with the server's error.
  await session.script(statement).catch((error) => {
    if (sqlState(error)) error.message += '\nLoad rows with copyInsert or copyUpsert.';
    throw error;
  });
}
