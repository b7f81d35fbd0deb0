-- pgstruct: no-transaction
--- !Up
CREATE INDEX CONCURRENTLY by_name ON users (name);
--- !Down
DROP INDEX CONCURRENTLY by_name;
