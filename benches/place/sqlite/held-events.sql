-- A log of events: searched, summarised by the hour, and pruned.
CREATE TABLE event(at INT, level TEXT, detail TEXT);
CREATE INDEX by_time ON event(at);
WITH RECURSIVE tick(t) AS (VALUES (0) UNION ALL SELECT t + 1 FROM tick WHERE t < 250)
INSERT INTO event SELECT 1700000000 + t * 97, iif(t % 11, 'info', 'error'),
  json_object('path', '/item/' || (t % 13), 'ms', abs(50 - t % 90)) FROM tick;
SELECT strftime('%H', at, 'unixepoch') AS hour, count(*) FILTER (WHERE level = 'error'), avg(detail ->> '$.ms')
FROM event GROUP BY hour;
SELECT datetime(at, 'unixepoch'), at - lag(at) OVER (ORDER BY at) FROM event WHERE level = 'error' LIMIT 4;
UPDATE event SET level = upper(level) WHERE detail LIKE '%/item/7%';
DELETE FROM event WHERE at < 1700010000;
SELECT level, count(*) FROM event GROUP BY level;
