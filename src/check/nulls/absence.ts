// Whether the outer side of a join can lack a match, though nothing that it is joined on is NULL.
import { bare, type Cell, cellsIn, type Expr, type Model, type Part, type Source } from './model.js';

const keyOf = ({ source, column }: Cell): string => `${source.table.oid}.${column.name}`;

/** The cells of a part's conditions that are outside it. */
export function outsideCells(part: Part, condition: Expr): Cell[] {
  return cellsIn(condition).filter(({ source }) => !source.within.includes(part));
}

/** Whether a condition is a plain one on the part's own rows, which some row can fail. */
function narrows(part: Part, condition: Expr): boolean {
  const cells = cellsIn(condition);
  const [only] = cells;
  if (only === undefined || cells.length > 1 || !only.source.within.includes(part) || only.column.checked) return false;
  if (part.conditions.some((other) => other !== condition && cellsIn(other).includes(only))) return false;
  if (condition.kind === 'isNull' || condition.kind === 'isNotNull') return only.column.nullable;
  return condition.kind === 'strict' || bare(condition).kind === 'cell';
}

/** Whether a foreign key, or the row itself, is sure to provide a match. */
function hasMatch(part: Part, model: Model): boolean {
  const links = part.conditions.filter((condition) => outsideCells(part, condition).length > 0);
  if (links.length === 0) {
    const tables = part.needs.map(({ table }) => `${table.oid}.`);
    const others = model.sources.filter(({ within }) => !within.includes(part));
    const references = others.flatMap(({ table }) => table.columns.flatMap((column) => column.references));
    return references.some((key) => tables.some((table) => key.startsWith(table)));
  }
  return links.some((link) => {
    const inside = cellsIn(link).filter(({ source }) => source.within.includes(part));
    const sure = outsideCells(part, link).flatMap((cell) => equalCells(cell, model));
    // A subquery may compare the key with any column that it names.
    const isCompared = model.filters.some(
      ({ expr }) => expr !== link && cellsIn(expr).some((cell) => sure.includes(cell)),
    );
    const { tables, names } = model.unseen;
    const unseen = isCompared
      ? [...tables.values()].flatMap(({ columns }) => columns.filter(({ name }) => names.has(name)))
      : [];
    const keys = [...sure.map(({ column }) => column), ...unseen];
    return keys.some(({ references }) => inside.some((cell) => references.includes(keyOf(cell))));
  });
}

/** A cell, and those that other conditions compare it with. */
function equalCells(cell: Cell, model: Model): Cell[] {
  const compared = model.filters.filter(({ within, between }) => within.length === 0 && !between);
  const found = new Set([cell]);
  for (const each of found) {
    for (const cells of compared.map(({ expr }) => cellsIn(expr))) {
      if (cells.includes(each)) for (const other of cells) found.add(other);
    }
  }
  return [...found];
}

/** A table that is joined to itself by two different columns, as to its own children, has rows without a match. */
function isSelfJoin(part: Part, source: Source, mentions: readonly Source[]): boolean {
  const [link, ...more] = part.conditions.filter((condition) => outsideCells(part, condition).length > 0);
  if (link?.kind !== 'strict' || more.length > 0 || mentions.length !== 2) return false;
  const [a, b] = link.args.map(bare);
  if (a?.kind !== 'cell' || b?.kind !== 'cell' || a.column.name === b.column.name) return false;
  return [a, b].some((cell) => cell.source === source) && [a, b].every((cell) => mentions.includes(cell.source));
}

/** The sets of parts whose absence together can be brought about, so that `part` is absent. */
export function waysToLack(part: Part, model: Model): Part[][] {
  const isNarrowed = part.conditions.some((condition) => narrows(part, condition));
  if (part.needs.length === 0 || (hasMatch(part, model) && !isNarrowed)) return [];
  return part.needs.flatMap((source): Part[][] => {
    const { oid } = source.table;
    if (model.unseen.tables.has(oid)) return [];
    const mentions = model.sources.filter(({ table }) => table.oid === oid);
    if (!hasMatch(part, model) && isSelfJoin(part, source, mentions)) return [[part]];
    // Leave the table empty. Then all else that reads it is absent too.
    const others = mentions.filter((each) => each !== source);
    const emptied = others.map((each) => each.within.find(({ needs }) => needs.includes(each)));
    const isPossible = (other: Part | undefined): other is Part =>
      other !== undefined && (!hasMatch(other, model) || other.conditions.some((each) => narrows(other, each)));
    return emptied.every(isPossible) ? [[part, ...emptied]] : [];
  });
}
