// Names such as 1-a-up.sql and 1-a-down.sql. The words are also ordinary ones, as in 7_scale-down.sql, so they make
// a pair only of two files with one version.
import { versionKey } from '../version.js';
import type { MigrationFile } from './file-names.js';

const DOWN = 'down|undo|rollback|revert|reverse|downgrade';
const UP = 'up|do|apply|deploy|forward|upgrade';
const DOWN_WORD = wordAtAnEnd(DOWN);
const UP_WORD = wordAtAnEnd(UP);
const DOTTED_DOWN = new RegExp(String.raw`\.(${DOWN})\.`, 'i');
const SAYS_UP = /^forward-|\.up\./i;
const AFTER_VERSION = /^\d+\.(un)?do\./i;

function wordAtAnEnd(words: string): RegExp[] {
  return [new RegExp(`(?:^|[-_. ]+)(?:${words})$`, 'i'), new RegExp(`^(?:${words})[-_. ]+`, 'i')];
}

/** What is left of a name without the word, for each end that has it. */
function without(word: readonly RegExp[], name: string): string[] {
  return word.flatMap((pattern) => (pattern.test(name) ? name.replace(pattern, '') : []));
}

/** Whether a file's name has a word for undoing, so that giving it a version of its own may be the wrong cure. */
export function soundsLikeUndo(name: string): boolean {
  return new RegExp(`(^|[^a-z])(${DOWN})([^a-z]|$)`, 'i').test(name);
}

/** Gives such pairs their roles and their common name, and puts a doubt on a down file that lacks its other half. */
export function pairByWords(files: readonly MigrationFile[]): MigrationFile[] {
  const ups = files.filter((file) => file.role === 'up');
  const paired = new Map<MigrationFile, MigrationFile>();
  const single: MigrationFile[] = [];
  for (const down of ups.filter((file) => without(DOWN_WORD, file.name).length > 0)) {
    const others = ups.filter((file) => file !== down && versionKey(file.version) === versionKey(down.version));
    const up = others.find((file) => commonName(file, down) !== undefined);
    if (up) {
      const name = commonName(up, down) as string;
      paired.set(up, { ...up, name }).set(down, { ...down, name, role: 'down' });
    } else single.push(down);
  }

  const hasPairs = paired.size > 0;
  for (const file of single.filter((each) => !paired.has(each) && !each.tool && !SAYS_UP.test(each.entry))) {
    const [stem] = without(DOWN_WORD.slice(0, 1), file.name);
    const doubt = `its name says that it undoes a migration, but no other file has version ${file.version}, so it would be applied. Give it the version of the file that it undoes`;
    if (DOTTED_DOWN.test(file.entry) || (hasPairs && stem !== undefined)) paired.set(file, { ...file, doubt });
    else if (stem && ups.some((other) => without(UP_WORD.slice(0, 1), other.name).includes(stem))) {
      paired.set(file, { ...file, doubt, onlyIfItDrops: true });
    }
  }
  return files.map((file) => paired.get(file) ?? file);
}

function commonName(up: MigrationFile, down: MigrationFile): string | undefined {
  const names = [up.name, ...without(UP_WORD, up.name)];
  // Right after the version, the words are no part of a description, and the descriptions may differ.
  if (AFTER_VERSION.test(up.entry) && AFTER_VERSION.test(down.entry)) {
    return /^do\b/i.test(up.name) ? up.name.slice(3) : undefined;
  }
  const rest = without(DOWN_WORD, down.name.toLowerCase());
  return names.find((name) => rest.includes(name.toLowerCase()));
}
