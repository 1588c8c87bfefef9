-- Collections

CREATE FUNCTION pyquad._check_collection(collection text) RETURNS void
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    -- ORDER BY keeps the planner from scanning the table in the hope of an early match.
    PERFORM FROM pyquad.densities d WHERE d.collection >= _check_collection.collection
        AND d.collection <= _check_collection.collection ORDER BY d.collection LIMIT 1;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('collection', collection);
    END IF;
END $$;

CREATE FUNCTION pyquad.members(collection text, labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.densities
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    choices jsonb[] := '{"{}"}';
    label record;
BEGIN
    PERFORM pyquad._check_collection(collection);
    IF jsonb_typeof(labels) <> 'object' THEN
        PERFORM pyquad._refuse('A label filter is a JSON object, such as {"hour": "06"}.');
    END IF;
    FOR label IN SELECT * FROM jsonb_each(labels) LOOP
        choices := ARRAY(
            SELECT choice || jsonb_build_object(label.key, allowed)
            FROM unnest(choices) AS choice, jsonb_array_elements('[]' || label.value) AS allowed
            LIMIT 10001);
        IF cardinality(choices) > 10000 THEN
            PERFORM pyquad._refuse('A label filter may allow at most 10,000 combinations.');
        END IF;
    END LOOP;
    RETURN QUERY
    SELECT * FROM pyquad.densities d
    WHERE d.collection = members.collection AND (choices = '{"{}"}' OR d.labels @> ANY (choices));
END $$;
COMMENT ON FUNCTION pyquad.members IS
    'The densities of a collection that have these labels. A list allows any of its values: '
    '{"category": "THEFT", "hour": ["06", "08"]}.';

CREATE TYPE pyquad.ranked AS (name text, labels jsonb, value float8, probability float8);
COMMENT ON TYPE pyquad.ranked IS 'A row of classify: (name, labels, value, probability).';

CREATE FUNCTION pyquad._prior(total float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(total, pyquad._refuse(
    'A density of this collection has no total, as is the case for an intersection, so it has no '
    'prior: filter it out by labels, or save it in another collection.'));

CREATE FUNCTION pyquad.classify(
    collection text, lon float8, lat float8, labels jsonb DEFAULT '{}', top integer DEFAULT NULL)
RETURNS SETOF pyquad.ranked
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 30
SET jit = off SET enable_seqscan = off AS $$
DECLARE
    cell constant bigint := pyquad._cell(lon, lat);
    filtered constant boolean := coalesce(labels <> '{}', false);
BEGIN
    PERFORM pyquad._check_collection(collection);
    IF top < 1 THEN
        PERFORM pyquad._refuse(format('top must be at least 1, not %s.', top));
    END IF;
    RETURN QUERY
    WITH here AS MATERIALIZED (
        SELECT density_id, value, pyquad._prior(total) * value AS intensity
        FROM (
            SELECT s.density_id, s.total, s.levels[width_bucket(cell::float8, s.edges)]
            FROM pyquad.packed_steps s
            WHERE NOT filtered AND s.collection = classify.collection
                AND s.first_cell <= cell AND s.end_cell > cell
            UNION ALL
            SELECT s.density_id, s.total, s.levels[width_bucket(cell::float8, s.edges)]
            FROM pyquad.members(collection, labels) AS m,
            LATERAL (SELECT * FROM pyquad.packed_steps WHERE density_id = m.id AND first_cell <= cell
                     ORDER BY first_cell DESC LIMIT 1) AS s
            WHERE filtered AND s.end_cell > cell
            OFFSET 0) AS step (density_id, total, value)
        WHERE value > 0 AND total IS DISTINCT FROM 0)
    SELECT d.name, d.labels, best.value, best.intensity / (SELECT sum(intensity) FROM here)
    FROM (SELECT * FROM here ORDER BY intensity DESC, density_id LIMIT top) AS best,
    LATERAL (SELECT * FROM pyquad.densities WHERE id = best.density_id OFFSET 0) AS d
    ORDER BY best.intensity DESC, best.density_id;
END $$;
COMMENT ON FUNCTION pyquad.classify IS
    'Which kind of event is likeliest at a point, with the totals as priors: the densities that '
    'are above 0 there, likeliest first. Probabilities sum to 1 before `top` cuts the list.';
