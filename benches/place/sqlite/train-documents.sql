-- A key-value store of JSON and large values, which outgrows its cache.
PRAGMA cache_size = 10;
CREATE TABLE store(key TEXT PRIMARY KEY, document TEXT, data BLOB) WITHOUT ROWID;
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 120)
INSERT INTO store SELECT 'key' || (i * 37 % 100), json_object('hits', 1, 'tags', json_array(i, 'x')), zeroblob(i * 40)
FROM n WHERE true
ON CONFLICT (key) DO UPDATE SET document = json_set(document, '$.hits', (document ->> 'hits') + 1);
SAVEPOINT trial;
DELETE FROM store WHERE key < 'key4';
ROLLBACK TO trial;
RELEASE trial;
SELECT count(*), sum(length(data)) FROM store WHERE json_extract(document, '$.hits') > 1;
DELETE FROM store WHERE key = 'key7' RETURNING document;
