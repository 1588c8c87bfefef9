-- Describing and comparing

-- The first tiles, in Z-order, that cover an area within a tile, to 4^-8 of the tile.
CREATE OR REPLACE FUNCTION pyquad._leading_part(key bigint, area_km2 float8) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    parts bigint[] := '{}';
BEGIN
    FOR depth IN 1 .. least(8, 26 - pyquad._zoom(key)) LOOP
        EXIT WHEN pyquad._area(key) <= area_km2 * (1 + 1e-9);
        key := key + 1;  -- its first child
        FOR sibling IN 1 .. 3 LOOP
            EXIT WHEN pyquad._area(key) * (1 + 1e-9) >= area_km2;
            parts := parts || key;
            area_km2 := area_km2 - pyquad._area(key);
            key := (pyquad._end_cell(key) << 5) | pyquad._zoom(key);
        END LOOP;
    END LOOP;
    RETURN parts || key;
END $$;

CREATE OR REPLACE FUNCTION pyquad._checked_goal(mass float8, area_km2 float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN num_nonnulls(mass, area_km2) = 1
        AND coalesce(mass > 0 AND mass <= 1, area_km2 > 0 AND area_km2 < 'Infinity')
    THEN coalesce(mass, area_km2)
    ELSE pyquad._refuse('hotspots needs either a mass above 0 and up to 1, or an area_km2 above 0.')
END;

CREATE OR REPLACE FUNCTION pyquad.hotspots(
    d pyquad.density, mass float8 DEFAULT NULL, area_km2 float8 DEFAULT NULL)
RETURNS SETOF pyquad.hotspot
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 100 AS $$
DECLARE
    goal constant float8 := pyquad._checked_goal(mass, area_km2);
BEGIN
    IF pyquad.has_native() THEN
        RETURN QUERY SELECT * FROM pg_catalog._pyquad_hotspots(d, goal, mass IS NOT NULL);
        RETURN;
    END IF;
    RETURN QUERY
    SELECT pyquad._zoom(part), pyquad._x(part), pyquad._y(part), value, area, value * area
    FROM (
        SELECT key, value, per_km2, goal - coalesce(sum(pyquad._area(key) * per_km2) OVER denser, 0)
        FROM (SELECT *, CASE WHEN mass IS NULL THEN 1 ELSE value END AS per_km2
              FROM pyquad._pieces(d)) AS piece
        WINDOW denser AS (ORDER BY value DESC, key ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    ) AS ranked (key, value, per_km2, wanted),
        unnest(pyquad._leading_part(key, wanted / per_km2)) AS part,
        pyquad._area(part) AS area
    WHERE wanted > pyquad._rounding() * goal
    ORDER BY value DESC, part;
END $$;
COMMENT ON FUNCTION pyquad.hotspots(pyquad.density, float8, float8) IS
    'The smallest area that holds this mass, or the densest area of this size, as disjoint tiles, '
    'densest first. The last piece is cut to fit.';

CREATE OR REPLACE FUNCTION pyquad.compare(a pyquad.density, b pyquad.density)
RETURNS TABLE (
    z integer, x integer, y integer,
    value_a float8, value_b float8, difference float8, log_ratio float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 1000 AS $$
DECLARE
    edges float8[];
BEGIN
    a := pyquad._flat_steps(a);
    b := pyquad._flat_steps(b);
    edges := ARRAY(SELECT unnest(a._edges) UNION SELECT unnest(b._edges) ORDER BY 1);
    RETURN QUERY
    SELECT pyquad._zoom(key), pyquad._x(key), pyquad._y(key), in_a, in_b, in_a - in_b,
           coalesce(ln(nullif(in_a, 0)), '-Infinity') - coalesce(ln(nullif(in_b, 0)), '-Infinity')
    FROM (
        SELECT unnest(pyquad._cut_into_tiles(edge::bigint, next_edge::bigint)), in_a, in_b
        FROM unnest(edges, edges[2:]) AS step (edge, next_edge),
            LATERAL (SELECT a._levels[width_bucket(edge, a._edges)],
                            b._levels[width_bucket(edge, b._edges)]) AS level (in_a, in_b)
        WHERE in_a + in_b > 0) AS piece (key, in_a, in_b);
END $$;
COMMENT ON FUNCTION pyquad.compare(pyquad.density, pyquad.density) IS
    'Disjoint tiles wherever either density is above 0, with both values, a - b and ln(a / b), '
    'which is infinite where one is 0.';

CREATE OR REPLACE FUNCTION pyquad.distance(a pyquad.density, b pyquad.density) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_distance(a, b);
    END IF;
    RETURN least(coalesce(sum(abs(difference) * pyquad._area(z, y)), 0) / 2, 1)
    FROM pyquad.compare(a, b) HAVING a._tiles IS NOT NULL AND b._tiles IS NOT NULL;
END $$;
COMMENT ON FUNCTION pyquad.distance(pyquad.density, pyquad.density) IS
    'Total variation distance: 0 for equal densities, 1 for disjoint ones, and ½ from the empty one.';

CREATE OR REPLACE FUNCTION pyquad.summary(d pyquad.density)
RETURNS TABLE (
    tiles integer, west float8, south float8, east float8, north float8,
    peak float8, peak_lon float8, peak_lat float8, total float8)
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    WITH flat (whole) AS MATERIALIZED (SELECT pyquad._flat(d)),
    -- Where the density is above 0, as few tiles as its outline allows.
    piece AS (
        SELECT x * side AS u1, (x + 1) * side AS u2, y * side AS v1, (y + 1) * side AS v2
        FROM flat,
            pyquad._changes((whole)._edges, ARRAY(SELECT sign(unnest((whole)._levels)))) AS support,
            pyquad.pieces(pyquad._density('{}', '{}', support.edges, support.levels, NULL)),
            pyquad._side(z) AS side),
    extent AS (SELECT min(u1) AS u1, max(u2) AS u2, min(v1) AS v1, max(v2) AS v2 FROM piece),
    -- The bounds leave out the widest gap in longitude, which need not be the antimeridian.
    gap AS (
        SELECT * FROM (
            SELECT max(u2) OVER (ORDER BY u1 ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), u1
            FROM piece) AS between_pieces (start, stop)
        WHERE stop - start > (SELECT 1 - u2 + u1 FROM extent)
        ORDER BY stop - start DESC, start LIMIT 1),
    densest AS (
        SELECT pyquad._zoom(key) AS z, pyquad._x(key) AS x, pyquad._y(key) AS y, value
        FROM flat,
            LATERAL (SELECT max(level) FROM (SELECT unnest((whole)._levels)) AS step (level)) AS peak (value),
            array_position((whole)._levels, value) AS step,
            LATERAL (SELECT (pyquad._cut_into_tiles(
                (whole)._edges[step]::bigint, (whole)._edges[step + 1]::bigint))[1]) AS first (key)
        WHERE value > 0)
    SELECT (SELECT cardinality((whole)._tiles) FROM flat),
           pyquad._lon(coalesce(gap.stop, extent.u1)), pyquad._lat(extent.v2),
           pyquad._lon(coalesce(gap.start, extent.u2)), pyquad._lat(extent.v1),
           coalesce(densest.value, 0), center.lon, center.lat, pyquad.total(d)
    FROM extent LEFT JOIN gap ON true LEFT JOIN densest ON true,
        pyquad.tile_center(densest.z, densest.x, densest.y) AS center
    WHERE (d)._tiles IS NOT NULL;
END;
COMMENT ON FUNCTION pyquad.summary(pyquad.density) IS
    'One row: the number of tiles, the bounds of the ground above 0 (west > east across the '
    'antimeridian), the highest value per km² and a point that has it, and the total.';
