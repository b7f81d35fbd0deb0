-- People
CREATE TABLE users (name text);

---- create above / drop below ----

DROP TABLE users;
