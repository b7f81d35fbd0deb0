import { type Class, type MappedJoin, type Mapping, mappingOf } from '../decorators/index.js';
import { invalidArgument } from '../errors.js';
import { quoteIdentifier } from '../sql/index.js';
import { didYouMean } from '../suggest.js';
import { type Selection, toSelection } from './options.js';
import { resultNameOf } from './result-names.js';

/** One table of the query: the class's own, or one that `joins` lead to. */
interface Source {
  readonly mapping: Mapping;
  readonly alias: string | undefined;
  readonly joins: MappedJoin[];
  /** The path of its field and a dot, or nothing for the class's own. */
  readonly prefix: string;
  readonly classes: readonly Class[];
  /** Whether all its fields are wanted, or only those that `pick` names. */
  readonly whole: boolean;
}

const isWithin = (path: string, parent: string): boolean => path === parent || path.startsWith(`${parent}.`);

/** The select list for a class. `options` is `Wildcard`'s second argument, not yet checked. */
export function columnList(root: Mapping, options: unknown): string {
  const where = `Wildcard(${root.name})`;
  const selection = toSelection(where, options);
  checkPaths(where, root, selection);
  const { from, joined, pick = [], omit } = selection;
  const named = [...(joined?.keys() ?? [])];
  const isOmitted = (path: string) => omit.some((each) => isWithin(path, each));
  const items: string[] = [];

  // A default alias that two tables share would fill one field from the other's table, with no error from the server.
  const taken = new Set([from, ...(joined?.values() ?? [])]);
  const defaultAlias = (join: MappedJoin, path: string): string => {
    if (taken.has(join.name)) {
      throw invalidArgument(
        `${where}: the join ${path} would take the alias "${join.name}", which another table of the list has.\n` +
          `Give it its own with joined: { '${path}': … }, or leave it out with omit: ['${path}'].`,
      );
    }
    taken.add(join.name);
    return join.name;
  };

  const visit = (source: Source): void => {
    const isPicked = (path: string) =>
      source.whole || pick.some((each) => each.startsWith(source.prefix) && isWithin(path, each));
    const qualifier = source.alias === undefined ? '' : `${quoteIdentifier(source.alias)}.`;
    for (const column of source.mapping.columns) {
      const path = source.prefix + column.field;
      if (column.computed || !isPicked(path) || isOmitted(path)) continue;
      const name = source.joins.length > 0 && resultNameOf(root, { joins: source.joins, column });
      items.push(qualifier + quoteIdentifier(column.name) + (name ? ` AS ${quoteIdentifier(name)}` : ''));
    }
    for (const join of source.mapping.joins) {
      const path = source.prefix + join.path.join('.');
      if (isOmitted(path)) continue;
      const target = join.target();
      const asked = [...named, ...pick].some((each) => isWithin(each, path));
      // An unqualified list is for one table. Past the first join, a class that was met on the way ends the walk.
      const implied =
        source.joins.length === 0 ? from !== undefined || joined !== undefined : !source.classes.includes(target);
      if (!asked && !(implied && isPicked(path))) continue;
      visit({
        mapping: mappingOf(target),
        alias: joined?.get(path) ?? defaultAlias(join, path),
        joins: [...source.joins, join],
        prefix: `${path}.`,
        classes: [...source.classes, target],
        whole: isPicked(path) || !pick.some((each) => each.startsWith(`${path}.`)),
      });
    }
  };

  visit({ mapping: root, alias: from, joins: [], prefix: '', classes: [root.target], whole: !selection.pick });
  if (items.length === 0) throw invalidArgument(`${where} has no column left to list.`);
  return items.join(',');
}

function checkPaths(where: string, root: Mapping, { joined, pick = [], omit }: Selection): void {
  for (const path of omit) kindOf(`${where}: omit`, root, path);
  for (const path of pick) {
    if (kindOf(`${where}: pick`, root, path) === 'computed') {
      throw invalidArgument(`${where}: pick names ${path}, which is computed. Write its expression in the query.`);
    }
  }
  for (const path of joined?.keys() ?? []) {
    if (kindOf(`${where}: joined`, root, path) !== 'join') {
      throw invalidArgument(`${where}: joined names ${path}, which is not a @Joined field.`);
    }
    if (omit.some((each) => isWithin(path, each))) {
      throw invalidArgument(`${where}: joined names ${path}, which omit leaves out. Keep one of them.`);
    }
  }
}

function kindOf(where: string, root: Mapping, path: string): 'column' | 'computed' | 'embedded' | 'join' {
  const fieldOf = (each: { readonly path: readonly string[] }) => each.path.join('.');
  for (let owner = root, rest = path; ; ) {
    const column = owner.columns.find(({ field }) => field === rest);
    if (column) return column.computed ? 'computed' : 'column';
    if (owner.embedded.some((each) => fieldOf(each) === rest)) return 'embedded';
    const join = owner.joins.find((each) => isWithin(rest, fieldOf(each)));
    if (join === undefined) {
      const hint = didYouMean(rest, [...owner.columns, ...owner.embedded, ...owner.joins].map(fieldOf));
      throw invalidArgument(`${where} names "${path}", but ${owner.name} has no mapped field "${rest}".${hint}`);
    }
    if (rest === fieldOf(join)) return 'join';
    owner = mappingOf(join.target());
    rest = rest.slice(fieldOf(join).length + 1);
  }
}
