// What a failed load needs, as flags that can be pasted into a shell.
import type { Need } from '../../load/index.js';
import { flagOf } from './report.js';

/** Quotes a word for a POSIX shell. Characters that a terminal would act on are written as escapes. */
function quoted(word: string): string {
  if (/^[\w./:+,@%-][\w./:+,@%=-]*$/.test(word)) return word;
  if (!/[\p{C}\p{Zl}\p{Zp}]/u.test(word)) return `'${word.replaceAll("'", "'\\''")}'`;
  const inBytes = (text: string) => Buffer.from(text).toString('hex').replace(/../g, '\\x$&');
  return `$'${word.replace(/[\p{C}\p{Zl}\p{Zp}'\\]/gu, inBytes)}'`;
}

function flagText({ option, key }: Need, choice: unknown): string {
  const flag = flagOf(option);
  if (choice === true) return flag;
  const value = `${key === undefined ? '' : `${key}=`}${choice ?? ''}`;
  return `${flag}${value.startsWith('-') ? '=' : ' '}${quoted(value)}`;
}

/** The lines that follow the error's own message. */
export function adviceInFlags(needs: readonly Need[]): string {
  if (needs.length === 0) return '';
  const flags = needs.map((need) => flagText(need, need.choices[0]));
  const notes = needs.flatMap((need, at) => {
    const others = need.choices.slice(1).map((choice) => flagText(need, choice));
    const remark = others.length > 0 ? `or ${others.join(' or ')}, since the file does not show which` : need.note;
    return remark ? [`  ${flags[at]}: ${remark}`] : [];
  });
  const heading = `The file seems to need ${needs.length === 1 ? 'this flag' : 'these flags'}:`;
  return ['', heading, `  ${flags.join(' ')}`, ...(notes.length > 0 ? ['Check before you paste:', ...notes] : [])].join(
    '\n',
  );
}
