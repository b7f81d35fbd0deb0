import type { Names } from '../column-names.js';
import { fold } from '../column-names.js';
import type { FileOptions } from '../types.js';
import { type Member, membersOf } from './json-values.js';

type Members = readonly Member[];

/**
 * Gives a function that takes nested values out of a record, where the option `columns` names them by a path such as
 * `address.city`. Their neighbours become members too, unless the object around them has a column or is passed over.
 */
export function nestedPicker(columns: FileOptions['columns'], names: Names): (members: Members) => Members {
  const entries = Object.entries(columns ?? {});
  const paths = entries.filter(([path]) => path.includes('.'));
  if (paths.length === 0) return (members) => members;
  const isUnder = (path: string, key: string) => path.toLowerCase().startsWith(`${key.toLowerCase()}.`);
  const pick = (members: Members): Members =>
    members.flatMap((member): Members => {
      const [key, json] = member;
      const inside = paths.filter(([path]) => isUnder(path, key));
      const isNull = json === 'null' && !names.embeds(key);
      if (inside.length === 0 || (!isNull && !/^[[{]/.test(json))) return [member];
      const isKnown = names.knows(key);
      const all = isNull
        ? inside.map(([path]): Member => [path, json])
        : membersOf(json).map(([name, value]): Member => [`${key}.${name}`, value]);
      const isWanted = ([name]: Member) => inside.some(([path]) => fold(path) === fold(name) || isUnder(path, name));
      // With `id.$oid=id`, the object gives way to the value inside it.
      const own = entries.find(([header]) => header === key)?.[1] ?? key;
      const givesWay = inside.some(([, field]) => field !== null && fold(field) === fold(own));
      // The neighbours of an array's item have no names that a column could match.
      const picked = pick(isKnown || json.startsWith('[') ? all.filter(isWanted) : all);
      const isStray = ([name]: Member) => isKnown && !inside.some(([path]) => fold(path) === fold(name));
      return [...(isKnown && !givesWay ? [member] : []), ...picked.filter((each) => !isStray(each))];
    });
  return pick;
}
