CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE DOMAIN sure AS text NOT NULL;
CREATE TABLE teams (id int PRIMARY KEY, name text NOT NULL, motto text);
CREATE TABLE users (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  full_name text NOT NULL,
  email text,
  nick text,
  balance numeric NOT NULL DEFAULT 0,
  big int8 NOT NULL DEFAULT 0,
  mood mood NOT NULL DEFAULT 'ok',
  moods mood[] NOT NULL DEFAULT '{}',
  scores int[] NOT NULL DEFAULT '{}',
  tags text[],
  born date NOT NULL DEFAULT now(),
  seen_at timestamptz NOT NULL DEFAULT now(),
  theme jsonb NOT NULL DEFAULT '{}',
  photo bytea NOT NULL DEFAULT '',
  address_city text NOT NULL DEFAULT '',
  address_zip text,
  team_id int REFERENCES teams,
  manager_id int REFERENCES users
);
CREATE TABLE posts (
  id int PRIMARY KEY,
  author_id int NOT NULL REFERENCES users,
  title text NOT NULL,
  subtitle text,
  price numeric NOT NULL DEFAULT 0
);
CREATE TABLE jobs (
  id int PRIMARY KEY,
  state text NOT NULL,
  done_at timestamptz CHECK (state <> 'done' OR done_at IS NOT NULL),
  checked text CHECK (checked IS NOT NULL),
  positive int CHECK (positive IS NULL OR positive > 0),
  label sure,
  twice int GENERATED ALWAYS AS (id * 2) STORED
);
CREATE VIEW members AS SELECT u.id, u.email, t.name AS team FROM users u LEFT JOIN teams t ON t.id = u.team_id;
CREATE VIEW reachable AS SELECT id, email FROM users WHERE email IS NOT NULL;
CREATE VIEW cheerful AS SELECT id, mood FROM users WHERE mood <> 'sad';
CREATE TABLE events (mood mood NOT NULL) PARTITION BY LIST (mood);
CREATE TABLE good_events PARTITION OF events FOR VALUES IN ('ok', 'happy');
