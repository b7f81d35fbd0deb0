CREATE TABLE migrated AS SELECT 42 AS answer;
