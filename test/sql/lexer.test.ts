import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tokenize } from '../../src/sql/lexer.js';
import { awkwardText } from './fragments.js';

test('the tokens of any text, joined, are that text', () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(awkwardText, fc.string({ unit: 'binary' }))), (parts) => {
      const sql = parts.join('');
      const tokens = [...tokenize(sql)];
      expect(tokens.map((token) => token.text).join('')).toBe(sql);
      expect(tokens.every((token) => token.text !== '' && sql.startsWith(token.text, token.offset))).toBe(true);
    }),
  );
});

test.each(["'a", "E'a\\'", "E'a\\", '"a""', '$a$ $A$', '$$', '/* /* */', '/*/', "U&'a"])(
  '%s is unterminated',
  (sql) => {
    expect([...tokenize(sql)]).toEqual([{ kind: 'unterminated', text: sql, offset: 0 }]);
  },
);

test('a token of many megabytes is read whole', () => {
  const sql = `E'${"\\'".repeat(3_000_000)}'`;
  expect([...tokenize(sql)].map((token) => token.kind)).toEqual(['string']);
});
