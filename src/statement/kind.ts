// What kind of statement some SQL is, as far as its first words tell.
import { type Session, sqlState } from '../connection/index.js';
import { invalidArgument } from '../errors.js';
import { outline, splitStatements, tokenize } from '../sql/index.js';

const PREPARABLE = /^\s*(?:\(|(?:select|insert|update|delete|merge|values|with|table)\b)/i;
const CLOCK_WORD = /\b(?:now|today|tomorrow|yesterday)\b/i;

/** Whether PREPARE takes a statement. Such a one cannot begin or end a transaction, or leave the protocol for COPY. */
export function isPreparable(text: string): boolean {
  return PREPARABLE.test(text) || PREPARABLE.test(outline(text, 1));
}

/** The text of the first statement. */
export const firstStatement = (text: string): string => splitStatements(text)[0]?.text ?? '';

/** Whether a string constant may be a time such as 'now'. The server evaluates those when it parses the statement. */
export function hasClockLiteral(text: string): boolean {
  return (
    CLOCK_WORD.test(text) && [...tokenize(text)].some(({ kind, text }) => kind === 'string' && CLOCK_WORD.test(text))
  );
}

/** `from` or `to`, if the statement is a COPY from or to the client. */
const copyDirection = (statement: string): string | undefined =>
  /^copy .*\b(from|to) std(?:in|out)\b[^)]*(?:\(|$)/.exec(outline(statement))?.[1];

/** Throws if any of the statements is a COPY to the client, whose data would be dropped. */
export function refuseCopyOut(text: string): void {
  if (!/\bstd(?:in|out)\b/i.test(text) || !splitStatements(text).some((each) => copyDirection(each.text) === 'to'))
    return;
  throw invalidArgument(
    'This call cannot receive the data of COPY TO STDOUT.\n' +
      'Pass the query itself to exportFile from pgstruct/export, or read its rows with stream.',
  );
}

/** Rejects a COPY to or from the client. It returns no rows, and the server may or may not act on the Sync after it. */
export async function refuseClientCopy(session: Session, text: string): Promise<void> {
  refuseCopyOut(text);
  const statement = firstStatement(text);
  if (copyDirection(statement) === undefined) return;
  // As a script it fails in an orderly way, with the server's error.
  await session.script(statement).catch((error) => {
    if (sqlState(error)) error.message += '\nLoad rows with copyInsert or copyUpsert.';
    throw error;
  });
}
