-- What the services had learnt of each load moves to the load's own document. A damaged document
-- is left as it is: the household is told of it when it is read.
CREATE TEMP VIEW learnt AS
SELECT name, CASE WHEN json_valid(value) THEN value ELSE '{}' END AS value
FROM documents WHERE kind = 'service';

CREATE TEMP TABLE moved AS
SELECT each.key AS id, json_object('working_w', each.value) AS patch
FROM learnt, json_each(learnt.value, '$.working_w') AS each WHERE learnt.name = 'limit'
UNION ALL
SELECT each.key, json_object('hours', json(each.value))
FROM learnt, json_each(learnt.value, '$.pumps') AS each
WHERE learnt.name = 'regulation' AND each.type = 'object'
UNION ALL
SELECT each.key, json_object('band', json(each.value))
FROM learnt, json_each(learnt.value, '$.heaters') AS each
WHERE learnt.name = 'regulation' AND each.type = 'object'
UNION ALL
SELECT substr(each.key, 6), json_object('run', json_extract(each.value, '$.day'))
FROM learnt, json_each(learnt.value, '$.loads') AS each
WHERE learnt.name = 'planning' AND each.key LIKE 'plug:%' AND each.type = 'object';

UPDATE documents SET value = json_patch(value, (
    SELECT json_group_object(field.key, json(CASE WHEN field.type != 'text' THEN field.value END))
    FROM moved, json_each(moved.patch) AS field WHERE moved.id = documents.name
)) WHERE kind = 'plug' AND json_valid(value);

INSERT INTO documents
SELECT 'device', substr(each.key, 8), each.value
FROM learnt, json_each(learnt.value, '$.loads') AS each
WHERE learnt.name = 'planning' AND each.key LIKE 'device:%' AND each.type = 'object';

DROP TABLE moved;
DROP VIEW learnt;
DELETE FROM documents WHERE kind = 'service' AND name IN ('limit', 'regulation');
