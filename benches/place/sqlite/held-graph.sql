-- Reachability and degrees in a graph.
CREATE TABLE edge(source INT, target INT, PRIMARY KEY (source, target)) WITHOUT ROWID;
WITH RECURSIVE node(id) AS (SELECT 1 UNION SELECT id + 1 FROM node WHERE id < 200)
INSERT INTO edge SELECT id, id * 3 % 200 FROM node UNION SELECT id, id * id % 199 FROM node;
WITH RECURSIVE reached(id) AS (SELECT 2 UNION SELECT target FROM edge, reached WHERE source = id)
SELECT count(*), max(id) FROM reached;
SELECT count(*) FROM edge a JOIN edge b ON b.source = a.target JOIN edge c ON c.source = b.target
WHERE c.target = a.source;
SELECT degree, count(*) FROM (SELECT count(*) AS degree FROM edge GROUP BY target) GROUP BY degree;
SELECT source FROM edge WHERE source NOT IN (SELECT target FROM edge) ORDER BY source DESC LIMIT 3;
