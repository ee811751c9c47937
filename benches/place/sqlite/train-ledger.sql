-- Small transactions on indexed rows.
CREATE TABLE account(id INTEGER PRIMARY KEY, owner TEXT NOT NULL UNIQUE, balance INTEGER DEFAULT 0);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 400)
INSERT INTO account SELECT i, 'owner ' || i, i * 10 FROM n;
BEGIN;
UPDATE account SET balance = balance - 25 WHERE id = 17;
UPDATE account SET balance = balance + 25 WHERE owner = 'owner 230';
COMMIT;
BEGIN;
DELETE FROM account WHERE id BETWEEN 100 AND 250;
ROLLBACK;
INSERT INTO account(owner) VALUES ('new'), ('newer');
INSERT OR REPLACE INTO account VALUES (3, 'third', 1);
DELETE FROM account WHERE balance % 70 = 0;
SELECT * FROM account WHERE id = 230;
SELECT count(*), sum(balance) FROM account;
