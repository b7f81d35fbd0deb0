// Gathers the sources, parts and conditions of a statement's model while the statement is read.
import type { Catalog, CatalogTable } from './catalog.js';
import { type Expr, type Model, opaque, type Part, type Source } from './model.js';
import { type Rows, resolve, type Scope } from './scope.js';
import { namesOf, nodesIn } from './tree.js';

/** Rows, and a way to put all that was added to the model for them into a part. */
export interface Piece<R extends Rows = Rows> {
  readonly rows: R;
  enclose(reason: string, needs?: readonly Source[]): Part;
}

const columnNamesIn = (tree: unknown): string[][] => nodesIn(tree, 'ColumnRef').map(({ fields }) => namesOf(fields));

export class ModelBuilder {
  readonly model: Model = { sources: [], parts: [], filters: [], unseen: { tables: new Map(), names: new Set() } };
  readonly catalog: Catalog;

  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  piece<R extends Rows>(read: () => R): Piece<R> {
    const { sources, parts, filters } = this.model;
    const lists = [sources, parts, filters];
    const starts = lists.map(({ length }) => length);
    const rows = read();
    const ends = lists.map(({ length }) => length);
    const own = filters.slice(starts[2]);
    return {
      rows,
      enclose(reason, needs = rows.needs) {
        const conditions = own.filter(({ within }) => within.length === 0).map(({ expr }) => expr);
        const part: Part = { kind: 'part', reason, within: [], needs, conditions, limited: rows.limited };
        for (const [at, list] of lists.entries()) {
          for (const { within } of list.slice(starts[at], ends[at])) within.push(part);
        }
        parts.push(part);
        return part;
      },
    };
  }

  /** Adds conditions that every row meets. */
  require(conditions: readonly Expr[]): void {
    for (const expr of conditions) this.model.filters.push({ expr, within: [] });
  }

  /** Adds a mention of a table, and gives its cells. */
  table(table: CatalogTable): Rows {
    const source: Source = { table, within: [] };
    this.model.sources.push(source);
    const columns = table.columns.map((column) => ({
      name: column.name,
      expr: { kind: 'cell', source, column } as const,
    }));
    return { columns, open: false, needs: [source] };
  }

  /** Notes what something that is not followed reads, and gives what it may depend on. */
  skip(tree: unknown, scope: Scope, visited = new Set<unknown>()): Expr {
    const { tables, names } = this.model.unseen;
    const references = columnNamesIn(tree);
    for (const reference of references) names.add(reference.at(-1) as string);
    for (const range of nodesIn(tree, 'RangeVar')) {
      const table = this.catalog.table(range);
      if (table) tables.set(table.oid, table);
      const generated = table?.columns.filter(({ name }) => names.has(name)).map((column) => column.generated);
      for (const [name] of columnNamesIn(generated)) names.add(name as string);
      for (const inner of [scope.ctes.get(range.relname)?.query, table?.view]) {
        if (inner && !visited.has(inner)) this.skip(inner, scope, visited.add(inner));
      }
    }
    return opaque(references.map((reference) => resolve(scope, reference)));
  }
}
