-- Constraints, triggers, views and a migration.
PRAGMA foreign_keys = ON;
CREATE TABLE team(id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT CHECK (name <> ''));
CREATE TABLE member(name TEXT, team INT REFERENCES team ON DELETE CASCADE, PRIMARY KEY (team, name));
CREATE TABLE log(what TEXT);
CREATE TRIGGER joined AFTER INSERT ON member BEGIN INSERT INTO log VALUES (new.name); END;
CREATE VIEW roster AS SELECT team.name AS team, member.name FROM team, member WHERE member.team = team.id;
INSERT INTO team(name) VALUES ('red'), ('green'), ('blue');
INSERT INTO member SELECT a.name || b.id, a.id FROM team a, team b;
ALTER TABLE member ADD COLUMN age INT DEFAULT 30;
DELETE FROM team WHERE name = 'green';
SELECT * FROM roster ORDER BY 1, 2;
DROP TRIGGER joined;
DROP TABLE log;
