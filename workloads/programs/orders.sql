-- A shop in memory: loads orders as JSON, indexes them, reports, and rewrites some.
CREATE TABLE customers(id INTEGER PRIMARY KEY, name TEXT, city TEXT);
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, note TEXT, items TEXT);

INSERT INTO customers
SELECT value, printf('customer %x', value * 2654435761 % 1000003), 'city ' || (value * 31 % 211)
FROM generate_series(1, 100 * @percent);

INSERT INTO orders
SELECT value, value * 7919 % (100 * @percent) + 1,
    printf('%d %s', value * 48271 % 65537, hex(zeroblob(value * 37 % 120))),
    json_array(json_object('part', 'p' || (value * 17 % 5003), 'count', value % 7 + 1),
               json_object('part', 'p' || (value * 29 % 4001), 'count', value % 3 + 1))
FROM generate_series(1, 700 * @percent);

CREATE INDEX by_customer ON orders(customer);
CREATE INDEX by_note ON orders(note);
CREATE TABLE lines AS
SELECT customer, json_extract(item.value, '$.part') AS part,
    json_extract(item.value, '$.count') AS count
FROM orders, json_each(orders.items) AS item;

SELECT city, sum(count), count(DISTINCT part)
FROM lines JOIN customers ON customers.id = customer GROUP BY city ORDER BY 2 DESC, 1 LIMIT 10;

SELECT name, length(group_concat(upper(note) || replace(items, '"', '')))
FROM customers JOIN orders ON customer = customers.id GROUP BY name ORDER BY 2 DESC, 1 LIMIT 10;

UPDATE orders SET items = json_set(items, '$[0].sent', note) WHERE id % 4 = 0;
DELETE FROM orders WHERE id % 5 = 0;
VACUUM;
SELECT count(*), sum(length(items)), max(substr(note, 1, 12)) FROM orders;
