-- Distances between stored densities
--
-- On one base, the distance is half the sum, over the own ground of all the factors' tiles, of the base's
-- mass there times the gap between the factors. The masses in those tiles are stored, so the base is
-- not read. On different bases the same sum is taken over all the tiles, by their areas.

-- The distance from one factor to each of some others times their parent, given the base's mass in all
-- their tiles, or nothing if they have no base.
CREATE OR REPLACE FUNCTION pyquad._distances(
    target pyquad.density, parent pyquad.density, factors pyquad.density[], known pyquad._measure)
RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    tiles bigint[];
    shape record;
    ground float8[] := '[0:0]={0}';
    pieces record;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_distances(target, parent, factors, known.tiles, known.sizes);
    END IF;
    tiles := ARRAY(SELECT unnest(target._tiles || parent._tiles) UNION SELECT unnest(_tiles) FROM unnest(factors) ORDER BY 1);
    shape := pyquad._layout(tiles);
    IF known.tiles = '{}' THEN
        known := (tiles, pyquad._areas(tiles));
    END IF;
    FOR tile IN 1 .. cardinality(tiles) LOOP
        ground[tile] := known.sizes[width_bucket(tiles[tile], known.tiles)];
        ground[shape.parents[tile]] := ground[shape.parents[tile]] - ground[tile];
    END LOOP;
    SELECT array_agg(cell) AS cells, array_agg(mass) AS masses,
           array_agg(target._levels[width_bucket(cell, target._edges)]) AS targets,
           array_agg(parent._levels[width_bucket(cell, parent._edges)]) AS parents
    INTO pieces
    FROM (SELECT min(edge), ground[owner] FROM (SELECT unnest(shape.edges), unnest(shape.owners)) AS step (edge, owner)
          GROUP BY owner ORDER BY 1) AS piece (cell, mass)
    WHERE mass > 0;
    RETURN ARRAY(
        SELECT (SELECT least(coalesce(sum(pyquad._times(mass, gap)), 0) / 2, 1)
                FROM (SELECT mass, abs(in_target - pyquad._times(own, in_parent))
                      FROM (SELECT unnest(pieces.masses), unnest(pieces.targets), unnest(pieces.parents),
                                   _levels[width_bucket(unnest(pieces.cells), _edges)]
                            OFFSET 0) AS piece (mass, in_target, in_parent, own)
                      OFFSET 0) AS piece (mass, gap))
        FROM unnest(factors));
END $$;

-- What stands for a missing parent: 1 everywhere, without a tile.
CREATE OR REPLACE FUNCTION pyquad._no_parent() RETURNS pyquad.density
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._density('{}', '{}', '{0}', '{1}', NULL);

CREATE OR REPLACE FUNCTION pyquad._sizes_of_both(a pyquad._measure, b pyquad._measure) RETURNS pyquad._measure
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    rows refcursor;
BEGIN
    OPEN rows NO SCROLL FOR VALUES (a.tiles, a.sizes), (b.tiles, b.sizes);
    RETURN pyquad._distinct_sizes(rows);
END $$;

-- A density's factor, the digest of its base, and the base's mass in the factor's tiles. The digest is
-- NULL if it has no base, or stands on a square, which no collection stores under that digest.
CREATE OR REPLACE FUNCTION pyquad._as_target(
    f pyquad._factored, OUT factor pyquad.density, OUT digest bigint, OUT known pyquad._measure)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    factor := pyquad._factor(f.factor);
    IF pyquad._has_base(f.factor) THEN
        digest := pyquad._base_digest(f.factor);
        known := (factor._tiles, pyquad._base_masses(f.factor, factor._tiles));
    ELSIF f.base IS NOT NULL AND NOT f.is_squared THEN
        digest := pyquad._digest_of(f.collection, f.base);
        known := pyquad._sizes_of(f.collection, f.sources, false);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pyquad._distance_between(a pyquad._factored, b pyquad._factored) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    first constant record := pyquad._as_target(a);
    second constant record := pyquad._as_target(b);
BEGIN
    IF first.digest = second.digest THEN
        RETURN (pyquad._distances(
            first.factor, pyquad._no_parent(), ARRAY[second.factor], pyquad._sizes_of_both(first.known, second.known)))[1];
    END IF;
    RETURN pyquad.distance(pyquad._with_base(a), pyquad._with_base(b));
END $$;

CREATE OR REPLACE FUNCTION pyquad.distance(a text, b text) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad._distance_between(pyquad._factored_name(a), pyquad._factored_name(b));
COMMENT ON FUNCTION pyquad.distance(text, text) IS 'The same, for a stored density''s name.';

-- The distances from a target to a collection's densities with some labels. Given its sizes, the target
-- is a factor, and is set against those whose base has its digest. Without, it is multiplied out, and is
-- set against the others. The rest get NULL.
CREATE OR REPLACE FUNCTION pyquad._neighbours(
    home text, wanted jsonb, target pyquad.density, digest bigint, target_sizes pyquad._measure)
RETURNS SETOF pyquad.neighbour
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    at_once constant integer := 200;  -- factors: each is looked up on the tiles of them all
    is_factor constant boolean := target_sizes.tiles IS NOT NULL;
    m record;
    batch record;
    known pyquad._measure := ('{}'::bigint[], '{}'::float8[]);
    shared pyquad.density;
    above pyquad.density;
    measured float8[];
    distances float8[];
BEGIN
    FOR m IN SELECT * FROM pyquad._members_by_base(home, wanted) LOOP
        distances := array_fill(NULL::float8, ARRAY[cardinality(m.ids)]);
        IF is_factor = coalesce(pyquad._digest_of(home, m.base) = digest, false) THEN
            IF is_factor THEN
                known := pyquad._sizes_of_both(target_sizes, pyquad._sizes_of(home, m.parents || m.ids, false));
            END IF;
            shared := CASE WHEN NOT is_factor THEN pyquad._stored_parent(home, m.base) END;
            -- Many thin slices have the same factor, and so the same distance.
            FOR batch IN
                SELECT parent, array_agg(pyquad._from_heights(tiles, heights, NULL, checked => false)) AS factors,
                       jsonb_agg(places) AS places
                FROM (SELECT parent, tiles, heights, array_agg(place) AS places,
                             row_number() OVER (PARTITION BY parent) / at_once AS number
                      FROM unnest(m.ids) WITH ORDINALITY AS member (id, place), LATERAL (
                          SELECT * FROM pyquad.packed_tiles WHERE collection = home AND density_id = id OFFSET 0) AS t
                      GROUP BY parent, tiles, heights) AS alike
                GROUP BY parent, number
            LOOP
                above := pyquad._stored_parent(home, batch.parent);
                above := coalesce(pyquad._multiplied(shared, above), shared, above, pyquad._no_parent());
                measured := pyquad._distances(target, above, batch.factors, known);
                FOR factor IN 0 .. cardinality(measured) - 1 LOOP
                    FOR twin IN 0 .. jsonb_array_length(batch.places -> factor) - 1 LOOP
                        distances[(batch.places -> factor -> twin)::integer] := measured[factor + 1];
                    END LOOP;
                END LOOP;
            END LOOP;
        END IF;
        RETURN QUERY SELECT unnest(m.names), unnest(m.labels), unnest(distances);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pyquad._similar(f pyquad._factored, own_name text, home text, wanted jsonb, top integer)
RETURNS SETOF pyquad.neighbour
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off AS $$
DECLARE
    most constant integer := pyquad._checked_top(top);
    target constant record := pyquad._as_target(f);
BEGIN
    IF (f.factor)._tiles IS NULL THEN
        RETURN;
    END IF;
    RETURN QUERY
    WITH on_base AS MATERIALIZED (
        SELECT * FROM pyquad._neighbours(home, wanted, target.factor, target.digest, target.known)
        WHERE target.digest IS NOT NULL)
    SELECT * FROM (
        SELECT * FROM on_base
        UNION ALL
        SELECT * FROM pyquad._neighbours(home, wanted, pyquad._flat(pyquad._with_base(f)), target.digest, NULL)
        WHERE target.digest IS NULL OR EXISTS (SELECT FROM on_base WHERE distance IS NULL)) AS neighbour
    WHERE distance IS NOT NULL AND name IS DISTINCT FROM own_name
    ORDER BY distance, name LIMIT most;
END $$;

CREATE OR REPLACE FUNCTION pyquad.similar(
    d pyquad.density, collection text, labels jsonb DEFAULT '{}', top integer DEFAULT 10)
RETURNS SETOF pyquad.neighbour
LANGUAGE sql STABLE PARALLEL SAFE ROWS 10
BEGIN ATOMIC
    SELECT * FROM pyquad._similar(pyquad._as_factored(d), NULL, collection, labels, top);
END;
COMMENT ON FUNCTION pyquad.similar(pyquad.density, text, jsonb, integer) IS
    'The densities of a collection, among those with these labels, that are most like this one by '
    'distance, nearest first. top => NULL gives them all.';

CREATE OR REPLACE FUNCTION pyquad.similar(d text, collection text, labels jsonb DEFAULT '{}', top integer DEFAULT 10)
RETURNS SETOF pyquad.neighbour
LANGUAGE sql STABLE PARALLEL SAFE ROWS 10
BEGIN ATOMIC
    SELECT * FROM pyquad._similar(pyquad._factored_name(d), d, collection, labels, top);
END;
COMMENT ON FUNCTION pyquad.similar(text, text, jsonb, integer) IS
    'The same, for a stored density''s name. That density is itself left out.';
