import { type Class, mappingOf, tableDeclaredBy } from '../decorators/index.js';

/** A base class or a part of another class may have a `@Table` without a name only to set options. */
export function withOwnTable(classes: readonly Class[]): Class[] {
  const isPartOf = (part: Class, whole: Class): boolean => {
    if (whole.prototype instanceof part) return true;
    try {
      const { embedded, columns } = mappingOf(whole);
      const parts = [...embedded.map(({ target }) => target), ...columns.map(({ composite }) => composite?.())];
      return part !== whole && parts.includes(part);
    } catch {
      // The check of that class reports it.
      return false;
    }
  };
  return classes.filter((each) => tableDeclaredBy(each) === 'named' || !classes.some((all) => isPartOf(each, all)));
}
