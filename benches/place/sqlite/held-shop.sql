-- Orders that draw on stock, and a summary.
CREATE TABLE stock(sku TEXT PRIMARY KEY, units INT NOT NULL CHECK (units >= 0), price REAL);
CREATE TABLE purchase(id INTEGER PRIMARY KEY, sku TEXT, units INT, customer TEXT);
CREATE INDEX by_customer ON purchase(customer);
CREATE TRIGGER draw BEFORE INSERT ON purchase BEGIN
  UPDATE stock SET units = units - new.units WHERE sku = new.sku;
END;
BEGIN;
WITH RECURSIVE k(v) AS (SELECT 0 UNION ALL SELECT v + 1 FROM k WHERE v < 49)
INSERT OR IGNORE INTO stock SELECT 'S' || v, 500, 0.99 + v FROM k;
INSERT INTO purchase(sku, units, customer)
SELECT a.sku, 1 + b.rowid % 3, 'c' || (a.rowid * b.rowid % 23) FROM stock a CROSS JOIN stock b WHERE b.rowid <= 6;
COMMIT;
SELECT customer, printf('%.2f', total(p.units * price)) FROM purchase p JOIN stock USING (sku)
GROUP BY customer ORDER BY total(p.units * price) DESC LIMIT 4;
DELETE FROM purchase WHERE customer IN ('c1', 'c2');
SELECT min(units), (SELECT count(*) FROM purchase) FROM stock;
