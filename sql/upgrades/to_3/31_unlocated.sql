-- Format 2 kept only the raw record of a row without a position. Its load's report names the
-- columns, so the rest of what format 3 keeps can be read from that record.
--
-- The report does not say how times were read. So each of PostgreSQL's own readings is tried on the
-- load's events, and one is used only if it gives exactly the times that they have. Otherwise the
-- rows get no time, and a question about a period says so.
DO $$
DECLARE
    number constant text := '^[0-9]{1,15}(\.[0-9]{1,30})?$';
    most constant integer := 100000;  -- as in loaders/events/pipeline.py
    style constant text := current_setting('DateStyle');
    zone constant text := current_setting('TimeZone');
    load record;
    date_order text;
    unlocated record;
    clock text[];
    agrees boolean;
    lines bigint[];
    times timestamptz[];
BEGIN
    FOR load IN
        SELECT l.id, l.dataset_id, l.report -> 'layout' AS layout, d.attributes, d.timezone
        FROM pyquad.loads l JOIN pyquad.datasets d ON d.id = l.dataset_id
        WHERE l.report ? 'layout' AND (l.report ->> 'rejected')::bigint > 0
    LOOP
        UPDATE pyquad.rejects
        SET events = CASE WHEN load.layout ->> 'count' IS NULL THEN 1
                          WHEN record ->> (load.layout ->> 'count') ~ '^[0-9]{1,6}$'
                          THEN nullif(least((record ->> (load.layout ->> 'count'))::int, most + 1),
                                      most + 1) END,
            weight = CASE WHEN record ->> (load.layout ->> 'weight') ~ number
                          THEN (record ->> (load.layout ->> 'weight'))::float8 ELSE 1 END,
            category = record ->> (load.layout ->> 'category'),
            fields = (
                SELECT coalesce(string_agg(coalesce(value, ''), E'\x1f' ORDER BY position), '')
                FROM unnest(load.attributes) WITH ORDINALITY AS attribute (name, position)
                LEFT JOIN jsonb_each_text(record) AS field ON lower(field.key) = lower(name))
        WHERE dataset_id = load.dataset_id AND load_id = load.id
            AND reason IN ('missing coordinates', 'coordinates out of range',
                           'outside the area of the coordinate system');

        clock := ARRAY(SELECT jsonb_array_elements_text(load.layout -> 'time'));
        CONTINUE WHEN cardinality(clock) = 0;
        PERFORM set_config('TimeZone', load.timezone, true);
        FOREACH date_order IN ARRAY '{MDY,DMY}'::text[] LOOP
            PERFORM set_config('DateStyle', 'ISO, ' || date_order, true);
            BEGIN
                SELECT bool_and(written::timestamptz::timestamp = local_time) INTO agrees
                FROM (SELECT local_time, fields FROM pyquad.packed_events
                      WHERE dataset_id = load.dataset_id AND load_id = load.id
                          AND date_part('day', local_time) <> date_part('month', local_time)
                      LIMIT 1000) AS sample,
                    LATERAL (SELECT string_agg(split_part(fields, E'\x1f', position::int), ' '
                                               ORDER BY array_position(clock, name))
                             FROM unnest(load.attributes) WITH ORDINALITY AS a (name, position)
                             WHERE name = ANY (clock)) AS raw (written);
            EXCEPTION WHEN data_exception THEN
                agrees := false;
            END;
            CONTINUE WHEN agrees IS NOT TRUE;
            lines := '{}';
            times := '{}';
            FOR unlocated IN
                SELECT line,
                       (SELECT string_agg(record ->> name, ' ') FROM unnest(clock) name) AS written
                FROM pyquad.rejects
                WHERE dataset_id = load.dataset_id AND load_id = load.id AND events > 0
            LOOP
                CONTINUE WHEN unlocated.written !~ '[0-9]{2}';  -- PostgreSQL would read "now"
                BEGIN
                    times := times || unlocated.written::timestamptz;
                    lines := lines || unlocated.line;
                EXCEPTION WHEN data_exception THEN
                    NULL;
                END;
            END LOOP;
            UPDATE pyquad.rejects r
            SET time = found.time, local_time = found.time AT TIME ZONE load.timezone
            FROM unnest(lines, times) AS found (line, time)
            WHERE dataset_id = load.dataset_id AND load_id = load.id AND r.line = found.line;
            EXIT;
        END LOOP;
    END LOOP;
    PERFORM set_config('DateStyle', style, true), set_config('TimeZone', zone, true);
END $$;
