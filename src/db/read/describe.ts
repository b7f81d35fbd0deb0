import type { PgType } from '../../values/types.js';
import type { CatalogSource, TypeCatalog } from '../type-catalog.js';
import type { ResultColumn } from '../types.js';
import type { Wire } from '../wire/exchange.js';
import { type Description, Request } from '../wire/request.js';
import type { Shape, TypedColumn } from './types.js';

/**
 * pg reads the count in a ParameterDescription as signed, and past 32,767 it throws where nothing can catch it.
 * A statement must mention each of its parameters, so the text tells.
 */
export function canDescribe(text: string): boolean {
  return text.length < 32_768 || !/\$0*32768/.test(text);
}

/** Reaches the catalog inside an open exchange. It uses the unnamed statement. */
export function sourceOfWire(wire: Wire): CatalogSource {
  return {
    async query(text, values) {
      const request = new Request().parse(text).bind({ values });
      const execution = request.execute();
      await wire.send(request.flush());
      return execution.rows;
    },
    // Asked of the parser and not of pg_attribute, which under REPEATABLE READ may show an older layout than the
    // one that the rows are printed in.
    async attributes(oids) {
      const request = new Request();
      const descriptions = oids.map((oid) => request.parse('SELECT ($1).*', '', [oid]).describe('S'));
      await wire.send(request.flush());
      return descriptions.map((description) => description.columns);
    },
  };
}

export function typedColumns(columns: readonly ResultColumn[], types: readonly PgType[]): TypedColumn[] {
  return columns.map(({ name }, index) => ({ name, type: types[index] as PgType }));
}

/** The types that a description names: those of its columns, then those of its parameters. */
export function oidsOf({ columns, parameterOids = [] }: Description): number[] {
  return [...columns.map((column) => column.typeOid), ...parameterOids];
}

export function sameColumns(shape: Shape, columns: readonly ResultColumn[]): boolean {
  return (
    columns.length === shape.columns.length &&
    shape.columns.every(({ name, type }, index) => name === columns[index]?.name && type.oid === columns[index].typeOid)
  );
}

export function sameParameters(shape: Shape, oids: readonly number[] = []): boolean {
  return oids.length === shape.parameters.length && shape.parameters.every((type, index) => type.oid === oids[index]);
}

/** The shape that a description stands for. It is `previous` itself if nothing changed, so caches keyed on it hold. */
export async function shapeOf(
  description: Description,
  previous: Shape | undefined,
  catalog: TypeCatalog,
  resolve: (oids: readonly number[]) => Promise<PgType[]>,
): Promise<Shape> {
  const { columns, parameterOids } = description;
  if (previous?.stable && sameColumns(previous, columns) && sameParameters(previous, parameterOids)) return previous;
  const oids = oidsOf(description);
  const types = catalog.known(oids) ?? (await resolve(oids));
  return {
    columns: typedColumns(columns, types),
    parameters: types.slice(columns.length),
    stable: catalog.known(oids) !== undefined,
  };
}
