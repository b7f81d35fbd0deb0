export { isBlank, type Token, tokenize } from './lexer.js';
export { type NumberedSql, numberParameters } from './named-parameters.js';
export {
  MAX_IDENTIFIER_BYTES,
  parseTableName,
  quoteIdentifier,
  quoteLiteral,
  quoteTable,
  type TableName,
} from './quote.js';
export { outline, type SqlStatement, splitStatements } from './statements.js';
