// Small random queries and tables, with few values so that rows often meet.
import fc from 'fast-check';

export const GENERATED_SCHEMA = `
  CREATE TABLE a (id int PRIMARY KEY, k int NOT NULL, x int, y int);
  CREATE TABLE b (id int PRIMARY KEY, k int NOT NULL REFERENCES a, x int REFERENCES a, y int);
  CREATE TABLE c (id int PRIMARY KEY, k int NOT NULL REFERENCES b, x int, y int);
  CREATE TABLE d (id int PRIMARY KEY, k int NOT NULL, x int, y int CHECK (x IS NOT NULL OR y IS NOT NULL))`;

const COLUMNS = ['id', 'k', 'x', 'y'];

/** A stream of choices. */
class Dice {
  readonly #numbers: readonly number[];
  #at = 0;
  aliases = 0;

  constructor(numbers: readonly number[]) {
    this.#numbers = numbers;
  }

  pick<T>(options: readonly T[]): T {
    return options[(this.#numbers[this.#at++ % this.#numbers.length] as number) % options.length] as T;
  }

  oneOf(...makers: (() => string)[]): string {
    return this.pick(makers)();
  }
}

const column = (dice: Dice, aliases: readonly string[]): string => `${dice.pick(aliases)}.${dice.pick(COLUMNS)}`;

function value(dice: Dice, aliases: readonly string[]): string {
  const any = () => column(dice, aliases);
  return dice.oneOf(
    any,
    any,
    any,
    any,
    () => `coalesce(${any()}, ${any()})`,
    () => `abs(${any()})`,
    () => `greatest(${any()}, 1)`,
  );
}

function condition(dice: Dice, aliases: readonly string[]): string {
  const any = () => column(dice, aliases);
  const simple = () =>
    dice.oneOf(
      () => `${any()} IS NOT NULL`,
      () => `${any()} = 1`,
      () => `${any()} IN (1, 2)`,
      () => `coalesce(${any()}, 0) > 0`,
      () => `NOT (${any()} IS NULL)`,
      () => `${any()} IS DISTINCT FROM NULL`,
      () => `EXISTS (SELECT FROM ${dice.pick(['a', 'b', 'c', 'd'])} e WHERE e.${dice.pick(COLUMNS)} = ${any()})`,
    );
  return dice.oneOf(
    simple,
    simple,
    () => `(${simple()} OR ${any()} IS NULL)`,
    () => `(${simple()} OR ${simple()})`,
    () => `${simple()} AND ${simple()}`,
  );
}

function from(dice: Dice, depth: number): { sql: string; aliases: string[] } {
  const item = (alias: string): string => {
    const table = () => `${dice.pick(['a', 'b', 'c', 'd'])} ${alias}`;
    const inner = () => select(dice, depth - 1, 4);
    const named = (sql: string) => `(${sql}) ${alias} (${COLUMNS})`;
    if (depth === 0) return table();
    return dice.oneOf(
      table,
      table,
      table,
      table,
      table,
      table,
      () => named(inner()),
      () => named(`WITH w AS (${inner()}) SELECT * FROM w`),
      () => named(`${inner()} UNION ALL ${inner()}`),
    );
  };
  const aliases = [`t${dice.aliases++}`];
  let sql = item(aliases[0] as string);
  for (let joins = dice.pick(depth > 0 ? [0, 1, 1, 2] : [0, 0, 1]); joins > 0; joins--) {
    const alias = `t${dice.aliases++}`;
    const kind = dice.pick(['JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN']);
    sql += ` ${kind} ${item(alias)} ON ${column(dice, [alias])} = ${column(dice, aliases)}`;
    aliases.push(alias);
    if (dice.pick([true, false, false, false, false])) sql += ` AND ${condition(dice, aliases)}`;
  }
  return { sql, aliases };
}

function select(dice: Dice, depth: number, width: number): string {
  const { sql, aliases } = from(dice, depth);
  const where = dice.pick([true, false]) ? ` WHERE ${condition(dice, aliases)}` : '';
  if (dice.pick([true, false, false, false, false, false])) {
    const key = column(dice, aliases);
    const item = () => dice.pick([key, `max(${column(dice, aliases)})`, `count(${column(dice, aliases)})::int`]);
    return `SELECT ${Array.from({ length: width }, item).join(', ')} FROM ${sql}${where} GROUP BY ${key}`;
  }
  return `SELECT ${Array.from({ length: width }, () => value(dice, aliases)).join(', ')} FROM ${sql}${where}`;
}

const dice = fc
  .noBias(fc.array(fc.nat(1_000_000), { minLength: 150, maxLength: 150 }))
  .map((numbers) => new Dice(numbers));

/** A query with one column. */
export const generatedQuery = dice.map((each) => select(each, 1, 1));

/** Statements that fill the empty tables. */
export const generatedData = dice.map((each) => {
  const ids: Record<string, number[]> = {};
  const any = [1, 1, 2, 3];
  const rows = (table: string, ks: readonly number[], xs: readonly number[]): string[] => {
    ids[table] = ks.length === 0 ? [] : each.pick([[], [1], [1], [2], [1, 2], [1, 2], [2, 3], [1, 2, 3]]);
    return ids[table].map((id) => {
      const x = each.pick(['NULL', ...xs.slice(0, 3)]);
      const y = each.pick(table === 'd' && x === 'NULL' ? any : ['NULL', 'NULL', ...any]);
      return `INSERT INTO ${table} VALUES (${id}, ${each.pick(ks)}, ${x}, ${y})`;
    });
  };
  const a = rows('a', any, any);
  const b = rows('b', ids.a ?? [], ids.a ?? []);
  return [...a, ...b, ...rows('c', ids.b ?? [], any), ...rows('d', any, any)].join(';');
});
