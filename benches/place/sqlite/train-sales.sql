-- Joins, grouping and sorting.
CREATE TABLE product(id INTEGER PRIMARY KEY, kind TEXT, price REAL);
CREATE TABLE sale(product INT, region INT, amount INT);
WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n LIMIT 40)
INSERT INTO product SELECT i, 'kind ' || (i % 6), i * 1.5 FROM n;
INSERT INTO sale SELECT a.id, b.id % 5, a.id * b.id % 17 FROM product a, product b WHERE b.id < 20;
SELECT kind, count(*), round(avg(amount * price), 2) FROM sale JOIN product ON product = id
GROUP BY kind HAVING sum(amount) > 10 ORDER BY 3 DESC;
SELECT region, count(DISTINCT product), min(amount), max(amount) FROM sale GROUP BY region;
SELECT p.id, s.amount FROM product p LEFT JOIN sale s ON s.product = p.id AND s.amount > 15
ORDER BY s.amount DESC, p.id LIMIT 5;
