CREATE TABLE articles (id serial PRIMARY KEY, title text NOT NULL, slug text NOT NULL, summary text, note text);
CREATE FUNCTION fill_article() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN NEW.slug := lower(NEW.title); NEW.summary := coalesce(NEW.summary, NEW.title); RETURN NEW; END $$;
CREATE TRIGGER fill BEFORE INSERT OR UPDATE ON articles FOR EACH ROW EXECUTE FUNCTION fill_article();
CREATE TABLE searched (body text, words tsvector NOT NULL);
CREATE TRIGGER fill BEFORE INSERT ON searched FOR EACH ROW
  EXECUTE FUNCTION tsvector_update_trigger(words, 'pg_catalog.simple', body);
CREATE TABLE shops (place_city text NOT NULL, place_zip text);
CREATE TABLE people (
  id int PRIMARY KEY,
  email text,
  folded text GENERATED ALWAYS AS (lower(email)) STORED,
  shown text GENERATED ALWAYS AS (coalesce(email, '')) STORED
);
CREATE FUNCTION all_users(from_id int) RETURNS SETOF users LANGUAGE sql AS 'SELECT * FROM users WHERE id >= $1;';
CREATE FUNCTION mailed_users() RETURNS SETOF users LANGUAGE sql
  BEGIN ATOMIC SELECT * FROM users WHERE email IS NOT NULL; END;
CREATE FUNCTION named_users() RETURNS SETOF users LANGUAGE plpgsql AS $$
BEGIN RETURN QUERY SELECT * FROM users WHERE nick IS NOT NULL; END $$;
CREATE FUNCTION mottos() RETURNS TABLE (team text, words text) LANGUAGE sql AS 'SELECT name, motto FROM teams';
