-- Strings, patterns and dates.
CREATE TABLE note(title TEXT COLLATE NOCASE, body TEXT, day TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200)
INSERT INTO note SELECT printf('Note %03d', i), replace(hex(i * 7919), '3', ' word '),
  date('2020-01-01', '+' || i || ' days') FROM n;
CREATE INDEX by_title ON note(title);
SELECT count(*) FROM note WHERE body LIKE '%word 7%' OR title GLOB '*5';
SELECT upper(substr(title, 1, 6)), length(trim(body)), instr(body, '9') FROM note WHERE title LIKE 'note 01%';
SELECT strftime('%m', day), group_concat(lower(title), ',') FROM note WHERE day > '2020-07-10' GROUP BY 1;
SELECT CASE WHEN day IS NULL THEN 'none' ELSE CAST(day AS INTEGER) END, coalesce(NULL, title) FROM note LIMIT 2;
