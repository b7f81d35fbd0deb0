-- A database as format 1 left it. Users have such databases: never edit this folder, add another beside it.
CREATE TABLE users (name text);
CREATE INDEX by_name ON users (name);

CREATE TABLE old_history (
  namespace text NOT NULL,
  version text NOT NULL,
  name text NOT NULL,
  sequence bigint GENERATED ALWAYS AS IDENTITY,
  method text NOT NULL,
  dirty boolean NOT NULL,
  checksum text,
  down_sql text,
  down_transaction boolean NOT NULL,
  repaired jsonb NOT NULL DEFAULT '[]',
  applied_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  applied_by text NOT NULL DEFAULT session_user,
  duration_ms bigint,
  pgstruct_format integer NOT NULL DEFAULT 1,
  PRIMARY KEY (namespace, version)
);

INSERT INTO old_history
  (namespace, version, name, method, dirty, checksum, down_sql, down_transaction, applied_at, duration_ms)
VALUES
  ('app', '1', 'users', 'baseline', false, 'dba242d5ddca1306129aef87ba077248ccf777b6dca5be2be89389451d1bf0fa',
   'DROP TABLE users;', true, '2024-03-10 09:30:00+00', NULL),
  ('app', '2', 'by_name', 'run', false, 'e1ed5908b8597cc1b11106318ae96c753173f31a40fad7a2f43fdf4c46315a54',
   'DROP INDEX CONCURRENTLY by_name;', false, '2024-03-11 09:30:00+00', 12);
