import { Lru } from '../lru.js';

/** Enough for any program's classes, and for the statements that it runs again and again. */
const given = new Lru<string, true>(5000);

/** Emits a `PgStructWarning`, unless that one was given of this `subject` before. */
export function warnOnce(code: string, subject: string, message: string): void {
  const key = `${code} ${subject}`;
  if (given.get(key)) return;
  given.set(key, true);
  process.emitWarning(message, { type: 'PgStructWarning', code });
}

/** Warns that `what`, a field or a parameter, was given JSON text. `remedy` says how to send it as the text it is. */
export function warnOfJsonText(what: string, subject: string, remedy: string): void {
  warnOnce(
    'PGSTRUCT_JSON_TEXT',
    subject,
    `${what} is a string that holds JSON text, and is sent as a JSON string, not as the object or array in it.\n` +
      `Pass the value itself, without JSON.stringify, or ${remedy}.`,
  );
}
