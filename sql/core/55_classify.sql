-- Ranking densities at a point

CREATE OR REPLACE FUNCTION pyquad._prior(total float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(total, pyquad._refuse(
    'A density of this collection has no total, as is the case for an intersection, so it has no '
    'prior: filter it out by labels, or save it in another collection.'));

-- How many rows to give at most.
CREATE OR REPLACE FUNCTION pyquad._checked_top(top integer) RETURNS integer
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN top < 1 THEN pyquad._refuse(format('top must be at least 1, not %s.', top))::integer
    ELSE coalesce(top, 2147483647)
END;

-- The 27 tiles that hold a cell, negated as the index on pages has them.
CREATE OR REPLACE FUNCTION pyquad._tiles_around(cell bigint) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    keys bigint[] := '{}';
BEGIN
    FOR depth IN 0 .. 26 LOOP
        keys := keys || -pyquad._tile_at(cell, 26 - depth);
    END LOOP;
    RETURN keys;
END $$;

-- The kernel's ranking at one cell, for _ranking_at, whose settings it runs under. It asks for
-- whole rows, which a scan hands over untouched.
CREATE OR REPLACE FUNCTION pyquad._native_ranking(
    home text, cell bigint, top integer, OUT ids bigint[], OUT levels float8[], OUT probabilities float8[])
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    around constant bigint[] := pyquad._tiles_around(cell);
    parents refcursor;
    pages refcursor;
BEGIN
    IF pyquad.has_native() THEN
        OPEN parents NO SCROLL FOR
            SELECT density_id, page, total, edges, s.levels, collection, base, parent, tiles, heights
            FROM pyquad.packed_steps s WHERE collection = home AND -page = ANY (around) AND density_id < 0;
        OPEN pages NO SCROLL FOR
            SELECT density_id, page, total, edges, s.levels, collection, base, parent, tiles, heights
            FROM pyquad.packed_steps s WHERE collection = home AND -page = ANY (around) AND density_id > 0;
        SELECT array_agg(id), array_agg(value), array_agg(probability) INTO ids, levels, probabilities
        FROM pg_catalog._pyquad_ranked(parents, pages, cell, top);
    END IF;
END $$;

-- The 27 tiles that hold a point find one page of each parent and, without a filter, of each density.
-- With one, each density is looked up by its own key, so those left out cost nothing. The settings
-- hold the planner to that, whatever the statistics say of one collection.
CREATE OR REPLACE FUNCTION pyquad._ranking_at(home text, cell bigint, wanted jsonb, top integer)
RETURNS SETOF pyquad.ranked
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 30
SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    most constant integer := pyquad._checked_top(top);
    chosen bigint[];
    around bigint[];
    ranked record;
BEGIN
    IF wanted <> '{}' THEN
        chosen := ARRAY(SELECT id FROM pyquad.members(home, wanted));
    ELSE
        PERFORM pyquad._check_collection(home);
    END IF;
    IF chosen IS NULL AND pyquad.has_native() THEN
        SELECT * INTO ranked FROM pyquad._native_ranking(home, cell, most);
        IF 'NaN' <> ALL (ranked.probabilities) THEN  -- or else what follows finds nothing, or the fault
            RETURN QUERY
            SELECT d.name, d.labels, level, probability
            FROM unnest(ranked.ids, ranked.levels, ranked.probabilities) AS likeliest (density_id, level, probability),
                LATERAL (SELECT * FROM pyquad.densities d
                         WHERE d.collection = home AND id = density_id OFFSET 0) AS d;
            RETURN;
        END IF;
    END IF;
    around := pyquad._tiles_around(cell);
    RETURN QUERY
    WITH here AS MATERIALIZED (
        SELECT density_id, value, pyquad._prior(total) * value AS intensity
        FROM (SELECT parents, ARRAY(
                  SELECT CASE WHEN base IS NULL THEN level
                              ELSE pyquad._times(level, own[array_position(parents, base)]) END
                  FROM (SELECT unnest(bases), unnest(own)) AS parent (base, level))
              FROM (SELECT array_agg(density_id), array_agg(base),
                           array_agg(levels[width_bucket(cell::float8, edges)])
                    FROM pyquad.packed_steps s
                    WHERE s.collection = home AND -page = ANY (around) AND density_id < 0)
                  AS page (parents, bases, own)
              OFFSET 0) AS above (parents, theirs),
        LATERAL (
            SELECT density_id, total, CASE WHEN base IS NULL THEN level
                ELSE coalesce(pyquad._times(level, beneath), pyquad._missing_part(home)) END
            FROM (SELECT density_id, total, base, levels[width_bucket(cell::float8, edges)],
                         theirs[array_position(parents, coalesce(parent, base))]
                  FROM pyquad.packed_steps s
                  WHERE chosen IS NULL AND s.collection = home AND -page = ANY (around) AND density_id > 0
                  UNION ALL
                  SELECT density_id, total, base, levels[width_bucket(cell::float8, edges)],
                         theirs[array_position(parents, coalesce(parent, base))]
                  FROM unnest(chosen) AS member, LATERAL (
                      SELECT * FROM pyquad.packed_steps s
                      WHERE s.collection = home AND density_id = member AND page <= (cell << 5) + 31
                      ORDER BY page DESC LIMIT 1) AS nearest
                  WHERE cell < pyquad._end_cell(page)
                  OFFSET 0) AS page (density_id, total, base, level, beneath)
            OFFSET 0) AS own (density_id, total, value)
        WHERE value > 0 AND total IS DISTINCT FROM 0)
    SELECT d.name, d.labels, value, intensity / (SELECT sum(intensity) FROM here)
    FROM (SELECT * FROM here ORDER BY intensity DESC, density_id LIMIT top) AS likeliest,
        LATERAL (SELECT * FROM pyquad.densities d WHERE d.collection = home AND id = density_id OFFSET 0) AS d;
END $$;

CREATE OR REPLACE FUNCTION pyquad.classify(
    collection text, lon float8, lat float8, labels jsonb DEFAULT '{}', top integer DEFAULT NULL)
RETURNS SETOF pyquad.ranked
LANGUAGE sql STABLE PARALLEL SAFE ROWS 30
BEGIN ATOMIC
    SELECT * FROM pyquad._ranking_at(collection, pyquad._cell(lon, lat), classify.labels, top);
END;
COMMENT ON FUNCTION pyquad.classify(text, float8, float8, jsonb, integer) IS
    'Which kind of event is likeliest at a point, with the totals as priors: the densities with '
    'these labels that are above 0 there, likeliest first. Probabilities sum to 1 before top cuts '
    'the list.';
