-- Subqueries, compound queries and windows.
CREATE TABLE score(player INT, round INT, points INT);
WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 299)
INSERT INTO score SELECT i % 30, i / 30, i * i % 101 FROM n;
CREATE INDEX by_player ON score(player, round);
ANALYZE;
SELECT player, rank() OVER (ORDER BY total DESC) FROM (SELECT player, sum(points) total FROM score GROUP BY 1) LIMIT 3;
SELECT sum(points) OVER (PARTITION BY player ORDER BY round ROWS 2 PRECEDING) FROM score WHERE player IN (3, 4);
SELECT DISTINCT player FROM score s WHERE points > (SELECT avg(points) + 50 FROM score WHERE player = s.player);
SELECT player FROM score WHERE points = 0 UNION SELECT round FROM score WHERE points = 1
EXCEPT SELECT player FROM score WHERE player IN (SELECT round FROM score WHERE round < 2);
SELECT count(*) FROM score a WHERE NOT EXISTS (SELECT 1 FROM score WHERE player = a.player AND points > a.points);
