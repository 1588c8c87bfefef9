-- Collections

-- Left to itself, the planner scans the table in the hope of an early match.
CREATE OR REPLACE FUNCTION pyquad._check_collection(collection text) RETURNS void
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET enable_seqscan = off AS $$
BEGIN
    PERFORM FROM pyquad.densities d WHERE d.collection = _check_collection.collection LIMIT 1;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('collection', collection);
    END IF;
END $$;

-- The label values that a filter's value, or list of them, allows. A fit and the command line
-- write labels as text, so a number or a boolean and its text match, and 6 also matches "06".
CREATE OR REPLACE FUNCTION pyquad._allowed_values(given jsonb) RETURNS SETOF jsonb
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 3
BEGIN ATOMIC
    SELECT spelling
    FROM jsonb_array_elements('[]' || given) AS item,
        unnest(ARRAY[
            item,
            CASE WHEN jsonb_typeof(item) IN ('number', 'boolean') THEN to_jsonb(item::text)
                 WHEN item::text ~ '^"(0|-?[1-9][0-9]{0,17}|true|false)"$'
                 THEN (item #>> '{}')::jsonb END,
            CASE WHEN item::text ~ '^[0-9]$' THEN to_jsonb('0' || item::text) END]) AS spelling
    WHERE spelling IS NOT NULL;
END;

CREATE OR REPLACE FUNCTION pyquad.members(collection text, labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.densities
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET plan_cache_mode = force_custom_plan SET jit = off SET enable_bitmapscan = on AS $$
DECLARE
    choices jsonb[] := '{"{}"}';
    combinations numeric := 1;
    label record;
BEGIN
    PERFORM pyquad._check_collection(collection);
    IF jsonb_typeof(labels) <> 'object' THEN
        PERFORM pyquad._refuse('A label filter is a JSON object, such as {"hour": "06"}.');
    END IF;
    FOR label IN SELECT * FROM jsonb_each(labels) LOOP
        combinations := combinations * jsonb_array_length('[]' || label.value);
        choices := ARRAY(
            SELECT choice || jsonb_build_object(label.key, allowed)
            FROM unnest(choices) AS choice, pyquad._allowed_values(label.value) AS allowed
            LIMIT 100001);
        IF combinations > 10000 OR cardinality(choices) > 100000 THEN
            PERFORM pyquad._refuse('A label filter may allow at most 10,000 combinations.');
        END IF;
    END LOOP;
    RETURN QUERY
    SELECT * FROM pyquad.densities d
    WHERE d.collection = members.collection AND (choices = '{"{}"}' OR d.labels @> ANY (choices));
END $$;
COMMENT ON FUNCTION pyquad.members IS
    'The densities of a collection that have these labels. A list allows any of its values: '
    '{"category": "THEFT", "hour": ["06", "08"]}. A whole number and its text match, and 6 matches "06".';
