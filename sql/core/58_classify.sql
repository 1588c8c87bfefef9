-- Ranking densities at a point

CREATE OR REPLACE FUNCTION pyquad._prior(total float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(total, pyquad._refuse(
    'A density of this collection has no total, as is the case for an intersection, so it has no '
    'prior: filter it out by labels, or save it in another collection.'));

-- The value up to which a stored density has only its floor. A fit records it.
CREATE OR REPLACE FUNCTION pyquad._floor_of(name text) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    floor constant jsonb := params -> 'floor'
        FROM pyquad.densities d WHERE d.collection = home AND d.name = _floor_of.name;
BEGIN
    RETURN CASE WHEN jsonb_typeof(floor) = 'number' THEN floor::float8 ELSE 0 END;
END $$;

-- The 27 tiles that hold a cell, negated as the index on pages has them.
CREATE OR REPLACE FUNCTION pyquad._tiles_around(cell bigint) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    keys bigint[] := '{}';
BEGIN
    FOR depth IN 0 .. 26 LOOP
        keys := keys || -((cell >> (2 * depth) << (2 * depth + 5)) | (26 - depth));
    END LOOP;
    RETURN keys;
END $$;

-- The kernel's ranking at one cell, for classify_points, whose settings it runs under. It asks for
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
CREATE OR REPLACE FUNCTION pyquad.classify_points(
    collection text, ids bigint[], lons float8[], lats float8[],
    labels jsonb DEFAULT '{}', top integer DEFAULT 1)
RETURNS SETOF pyquad.ranked_point
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    home constant text := collection;
    chosen bigint[];
    ranked record;
BEGIN
    IF top < 1 THEN
        PERFORM pyquad._refuse(format('top must be at least 1, not %s.', top));
    ELSIF cardinality(ids) <> ANY (ARRAY[cardinality(lons), cardinality(lats)]) THEN
        PERFORM pyquad._refuse('ids, lons and lats must be lists of one length.');
    ELSIF labels <> '{}' THEN
        chosen := ARRAY(SELECT id FROM pyquad.members(home, labels));
    ELSE
        PERFORM pyquad._check_collection(collection);
    END IF;
    IF chosen IS NULL AND array_dims(ids) || array_dims(lons) || array_dims(lats) = '[1:1][1:1][1:1]'
        AND pyquad.has_native()
    THEN
        SELECT * INTO ranked
        FROM pyquad._native_ranking(home, pyquad._cell(lons[1], lats[1]), coalesce(top, 2147483647));
        IF 'NaN' <> ALL (ranked.probabilities) THEN  -- or else what follows finds nothing, or the fault
            RETURN QUERY
            SELECT ids[1], d.name, d.labels, level, probability
            FROM unnest(ranked.ids, ranked.levels, ranked.probabilities) AS likeliest (density_id, level, probability),
                LATERAL (SELECT * FROM pyquad.densities d
                         WHERE d.collection = home AND id = density_id OFFSET 0) AS d;
            RETURN;
        END IF;
    END IF;
    RETURN QUERY
    SELECT point.id, best.name, best.labels, best.value, best.probability
    FROM (SELECT id, cell, pyquad._tiles_around(cell)
          FROM (SELECT id, pyquad._cell(lon, lat) FROM unnest(ids, lons, lats) AS given (id, lon, lat)
                OFFSET 0) AS point (id, cell)
          OFFSET 0) AS point (id, cell, pages),
    LATERAL (
        WITH here AS MATERIALIZED (
            SELECT density_id, value, pyquad._prior(total) * value AS intensity
            FROM (SELECT parents, ARRAY(
                      SELECT CASE WHEN base IS NULL THEN level
                                  ELSE pyquad._times(level, own[array_position(parents, base)]) END
                      FROM (SELECT unnest(bases), unnest(own)) AS parent (base, level))
                  FROM (SELECT array_agg(density_id), array_agg(base),
                               array_agg(levels[width_bucket(cell::float8, edges)])
                        FROM pyquad.packed_steps s
                        WHERE s.collection = home AND -page = ANY (pages) AND density_id < 0)
                      AS page (parents, bases, own)
                  OFFSET 0) AS above (parents, theirs),
            LATERAL (
                SELECT density_id, total, CASE WHEN base IS NULL THEN level
                    ELSE coalesce(pyquad._times(level, beneath), pyquad._missing_part(home)) END
                FROM (SELECT density_id, total, base, levels[width_bucket(cell::float8, edges)],
                             theirs[array_position(parents, coalesce(parent, base))]
                      FROM pyquad.packed_steps s
                      WHERE chosen IS NULL AND s.collection = home AND -page = ANY (pages) AND density_id > 0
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
        SELECT d.name, d.labels, value, intensity / (SELECT sum(intensity) FROM here) AS probability
        FROM (SELECT * FROM here ORDER BY intensity DESC, density_id LIMIT top) AS likeliest,
            LATERAL (SELECT * FROM pyquad.densities d
                     WHERE d.collection = home AND id = density_id OFFSET 0) AS d
        OFFSET 0) AS best;
END $$;
COMMENT ON FUNCTION pyquad.classify_points IS
    'classify for a whole table of points in one call, each row marked with its point''s id: pass '
    'array_agg(id), array_agg(lon), array_agg(lat). top => NULL gives every density.';

CREATE OR REPLACE FUNCTION pyquad.classify(
    collection text, lon float8, lat float8, labels jsonb DEFAULT '{}', top integer DEFAULT NULL)
RETURNS SETOF pyquad.ranked
LANGUAGE sql STABLE PARALLEL SAFE ROWS 30
BEGIN ATOMIC
    SELECT r.name, r.labels, r.value, r.probability
    FROM pyquad.classify_points(collection, '{1}', ARRAY[lon], ARRAY[lat], classify.labels, top) AS r;
END;
COMMENT ON FUNCTION pyquad.classify(text, float8, float8, jsonb, integer) IS
    'Which kind of event is likeliest at a point, with the totals as priors: the densities with '
    'these labels that are above 0 there, likeliest first. Probabilities sum to 1 before top cuts '
    'the list.';

-- For each of some points' likeliest densities, whether it wins on its floor. One that shares no base
-- has wider tails than the rest, and wins on those: it is then a little above its floor, where all
-- the densities together are not.
CREATE OR REPLACE FUNCTION pyquad._on_floor(
    collection text, labels jsonb, names text[], heights float8[], probabilities float8[])
RETURNS boolean[]
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    a_little constant float8 := 10;
BEGIN
    RETURN ARRAY(
        WITH winner AS MATERIALIZED (
            SELECT w.name, pyquad._floor_of(w.name) AS floor,
                (SELECT d.total FROM pyquad.densities d
                 WHERE d.collection = _on_floor.collection AND d.name = w.name) AS total
            FROM (SELECT DISTINCT unnest(names) AS name) AS w)
        SELECT CASE WHEN p.height <= w.floor THEN true
                    WHEN p.height > a_little * w.floor OR w.total IS NULL THEN false
                    ELSE p.height * w.total <= w.floor * p.probability
                        * (SELECT sum(m.total) FROM pyquad.members(_on_floor.collection, _on_floor.labels) m) END
        FROM unnest(names, heights, probabilities) WITH ORDINALITY AS p (name, height, probability, place)
        JOIN winner w USING (name)
        ORDER BY p.place);
END $$;

CREATE OR REPLACE FUNCTION pyquad.only_floor(collection text, lon float8, lat float8, labels jsonb DEFAULT '{}')
RETURNS boolean
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    likeliest pyquad.ranked;
BEGIN
    SELECT * INTO likeliest FROM pyquad.classify(collection, lon, lat, labels, 1);
    RETURN NOT FOUND OR pyquad._on_floor(collection, labels, ARRAY[likeliest.name],
        ARRAY[likeliest.value], ARRAY[likeliest.probability]) = '{t}';
END $$;
COMMENT ON FUNCTION pyquad.only_floor IS
    'Whether a point is so far from all events that even the likeliest density has little but its floor '
    'there, or none is above 0. classify then says nothing about the place.';
