// Random queries on the tables of generated.ts, with the expressions and set operations that those lack.
import fc from 'fast-check';

export const WIDE_SCHEMA = `
  CREATE FUNCTION some_b() RETURNS SETOF b LANGUAGE sql AS 'SELECT * FROM b WHERE id < 3';
  CREATE FUNCTION full_c() RETURNS SETOF c LANGUAGE sql AS 'SELECT * FROM c WHERE x IS NOT NULL';
  CREATE FUNCTION odd(n int) RETURNS int LANGUAGE sql AS 'SELECT n WHERE n % 2 = 1'`;

/** Each `<name>` is replaced by one of that rule's alternatives. `<column>` is of either of the two tables. */
const GRAMMAR: Record<string, readonly string[]> = {
  query: [
    'SELECT <value> FROM <from>',
    'SELECT <value> FROM <from> WHERE <condition>',
    'SELECT <value> FROM <from> WHERE <condition> AND <condition>',
    'SELECT <aggregate> FROM <from>',
    'SELECT <aggregate> FROM <from> GROUP BY s.k',
    'SELECT coalesce(<aggregate>, 0) FROM <from> WHERE <condition>',
    'SELECT s.k FROM <from> GROUP BY ROLLUP (s.k)',
    'SELECT <window> FROM <from>',
    'SELECT <column> FROM <from> <operator> SELECT <name> FROM <table>',
    'SELECT <name> FROM <table> <operator> SELECT <name> FROM <table> WHERE <name> = 1',
    'SELECT v FROM <from>, LATERAL (VALUES (<column>), (<value>)) l (v)',
    `WITH RECURSIVE r AS (SELECT * FROM a WHERE id = 1 UNION SELECT n.* FROM a n JOIN r ON n.<name> = r.<name>)
      SELECT <name> FROM r`,
  ],
  operator: ['UNION', 'EXCEPT', 'EXCEPT ALL', 'INTERSECT'],
  table: ['a', 'b', 'c', 'd'],
  source: ['<table>', '<table>', '<table>', 'some_b()', 'full_c()'],
  from: ['<source> s <join> <table> t ON t.<name> = s.<name>', 'b s <join> a t ON t.id = s.<name>'],
  join: ['JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'],
  name: ['id', 'k', 'x', 'y'],
  column: ['s.<name>', 't.<name>'],
  value: [
    '<column>',
    '<column>',
    '<column>',
    '<column> + <column>',
    'coalesce(<column>, <column>)',
    'nullif(<column>, 1)',
    'greatest(<column>, <column>)',
    'odd(<column>)',
    'CASE WHEN <condition> THEN <column> END',
    'CASE WHEN <condition> THEN <column> ELSE 0 END',
    'CASE WHEN s.x IS NULL THEN 0 ELSE <column> END',
    `('{"1": 5}'::jsonb ->> <column>::text)::int`,
    '(ARRAY[5, 6])[<column>]',
    '(SELECT max(e.<name>) FROM <table> e WHERE e.k = <column>)',
    '(SELECT count(*)::int FROM <table> e WHERE e.k = <column>)',
    '(SELECT e.<name> FROM a e WHERE e.id = <column>)',
    '(<condition>)::int',
  ],
  aggregate: [
    'max(<column>)',
    'sum(<column>)',
    'count(<column>)',
    'min(<column>) FILTER (WHERE <condition>)',
    'cardinality(array_agg(<column>))',
    'stddev(<column>)',
  ],
  window: [
    'row_number() OVER ()',
    'lag(<column>) OVER (ORDER BY s.id)',
    'max(<column>) OVER (PARTITION BY s.k)',
    'sum(<column>) OVER (ORDER BY s.id ROWS BETWEEN 1 PRECEDING AND 1 PRECEDING)',
  ],
  condition: [
    '<column> IS NOT NULL',
    '<column> > 1',
    '<column> IN (1, 2)',
    '<column> BETWEEN 1 AND 2',
    '<column> IS DISTINCT FROM 1',
    '<column> IS DISTINCT FROM <column>',
    '<column> IS NOT DISTINCT FROM <column>',
    '(<column> > 1) IS NOT TRUE',
    'NOT (<column> IS NULL OR <column> = 1)',
    '(<column> = 1 OR <column> = 2)',
  ],
};

/** A query with one column. */
export const wideQuery = fc.noBias(fc.array(fc.nat(1_000_000), { minLength: 60, maxLength: 60 })).map((numbers) => {
  const expand = (text: string): string =>
    text.replace(/<(\w+)>/g, (_, rule) => {
      const alternatives = GRAMMAR[rule] as readonly string[];
      return expand(alternatives[(numbers.pop() ?? 0) % alternatives.length] as string);
    });
  return expand('<query>');
});
