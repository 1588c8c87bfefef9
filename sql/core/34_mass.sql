-- Mass of boxes and tiles
--
-- A region is first *measured* on a density's own tiles: each tile that it meets gets the km² that they
-- share or, on a base, the base's mass there. The region's mass is the sum of those times the heights.

-- A sum of signed masses, without a speck where they cancel.
CREATE OR REPLACE FUNCTION pyquad._settled_mass(mass float8, size float8, rounding float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN mass > rounding * size THEN mass ELSE 0 END;

CREATE OR REPLACE FUNCTION pyquad._overlap(from_a float8, to_a float8, from_b float8, to_b float8)
RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN greatest(least(to_a, to_b) - greatest(from_a, from_b), 0);

-- The positions, in order, of those of some sorted tiles that meet the cells from one to another.
CREATE OR REPLACE FUNCTION pyquad._positions_between(tiles bigint[], first_cell bigint, last_cell bigint)
RETURNS SETOF integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 100
BEGIN ATOMIC
    SELECT width_bucket(key, tiles)
    FROM (SELECT pyquad._tile_at(first_cell, generate_series(0, 26))) AS around (key)
    WHERE key >> 5 < first_cell AND tiles[width_bucket(key, tiles)] = key
    UNION ALL
    SELECT generate_series(width_bucket((first_cell << 5) - 1, tiles) + 1, width_bucket((last_cell << 5) | 31, tiles));
END;

-- The measures of regions under a density's base, from a *cover* of each: sorted, disjoint tiles with
-- the base's mass on their part of the region, or NULL if they are all inside. Those that lie only
-- partly in it hold none of the density's tiles, so each of these is a run of the cover, or lies within
-- one that is all inside. `sizes` is the base's mass in each of the density's tiles, or empty.
CREATE OR REPLACE FUNCTION pyquad._measures_by(d pyquad.density, sizes float8[], covers pyquad._measure[])
RETURNS pyquad._measure[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    own constant pyquad._measure := (pyquad._own_tiles(d), sizes);
    inside pyquad._measure;
    cover pyquad._measure;
    measure pyquad._measure;
    measures pyquad._measure[] := '{}';
BEGIN
    inside.tiles := ARRAY(
        SELECT DISTINCT unnest(key || CASE WHEN own.sizes = '{}' THEN own.tiles[
            width_bucket(key, own.tiles) + 1:width_bucket(pyquad._last_key(key), own.tiles)] END)
        FROM (SELECT unnest(c.tiles), unnest(c.sizes) FROM unnest(covers) AS c) AS part (key, mass)
        WHERE mass IS NULL ORDER BY 1);
    inside.sizes := pyquad._base_masses(d, inside.tiles);
    FOREACH cover IN ARRAY covers LOOP
        cover.sizes := pyquad._running(ARRAY(
            SELECT coalesce(mass, inside.sizes[width_bucket(key, inside.tiles)])
            FROM (SELECT unnest(cover.tiles), unnest(cover.sizes)) AS part (key, mass)));
        SELECT coalesce(array_agg(key), '{}'), coalesce(array_agg(size), '{}') INTO measure
        FROM (SELECT key, CASE WHEN key <= pyquad._last_key(cover.tiles[before])
                  THEN coalesce(own.sizes[position], inside.sizes[width_bucket(key, inside.tiles)])
                  ELSE cover.sizes[width_bucket(pyquad._last_key(key), cover.tiles) + 1] - cover.sizes[before + 1] END
              FROM (SELECT position, own.tiles[position], width_bucket(own.tiles[position] - 1, cover.tiles)
                    FROM pyquad._positions_between(own.tiles, cover.tiles[1] >> 5,
                        pyquad._end_cell(cover.tiles[cardinality(cover.tiles)]) - 1) AS position
                    OFFSET 0) AS tile (position, key, before)
              OFFSET 0) AS tile (key, size)
        WHERE size <> 0;
        measures := measures || measure;
    END LOOP;
    RETURN measures;
END $$;

-- Whether the base has one level on a tile, and none of the density's own tiles lies within it.
CREATE OR REPLACE FUNCTION pyquad._is_level(d pyquad.density, key bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._zoom(key) = 26 OR (
    (d)._edges[pyquad._base_step(d, key >> 5) + 1] + pyquad._base_depth() < pyquad._end_cell(key)
    OR (d)._tiles[width_bucket(key, (d)._tiles) + 1] >> 5 < pyquad._end_cell(key)) IS NOT TRUE;

-- The km² that a square shares with a box. Both are in world coordinates, and the box's east edge
-- may be a turn further on.
CREATE OR REPLACE FUNCTION pyquad._area_in_box(
    u float8, v float8, side float8, west float8, east float8, top float8, bottom float8)
RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (pyquad._overlap(u, u + side, west, east) + pyquad._overlap(u + 1, u + 1 + side, west, east))
    * pyquad._band_area(greatest(v, top), least(v + side, bottom));

CREATE OR REPLACE FUNCTION pyquad._meets_box(
    u float8, v float8, side float8, west float8, east float8, top float8, bottom float8)
RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN v < bottom AND v + side > top AND (u < east AND u + side > west OR u + 1 < east);

CREATE OR REPLACE FUNCTION pyquad._in_box(
    u float8, v float8, side float8, west float8, east float8, top float8, bottom float8)
RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN v >= top AND v + side <= bottom AND (u >= west AND u + side <= east OR u + 1 + side <= east);

-- The cell nearest to a point in world coordinates. Every cell of a box lies, on the curve, between
-- those of its north-west and south-east corners.
CREATE OR REPLACE FUNCTION pyquad._nearest_cell(u float8, v float8) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._spread(floor(least(greatest(u * 2 ^ 26, 0), 2 ^ 26 - 1))::bigint)
    | (pyquad._spread(floor(least(greatest(v * 2 ^ 26, 0), 2 ^ 26 - 1))::bigint) << 1);

-- The measure of a box on a density's own tiles. A base is cut up only along the box's edges.
CREATE OR REPLACE FUNCTION pyquad._box_measure(
    d pyquad.density, sizes float8[], west float8, east float8, top float8, bottom float8)
RETURNS pyquad._measure
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    parts pyquad._measure;
BEGIN
    IF d._tiles IS NULL THEN
        RETURN NULL;
    ELSIF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_box_measure(d._tiles, sizes, d._edges, d._levels, west, east, top, bottom);
    ELSIF pyquad._has_base(d) IS NOT TRUE THEN
        SELECT coalesce(array_agg(key), '{}'),
               coalesce(array_agg(pyquad._area_in_box(u, v, side, west, east, top, bottom)), '{}')
        INTO parts
        FROM (SELECT key, pyquad._gather(key >> 5) / 2 ^ 26, pyquad._gather(key >> 6) / 2 ^ 26,
                     pyquad._side(pyquad._zoom(key))
              FROM (SELECT unnest(d._tiles)) AS tile (key)
              OFFSET 0) AS square (key, u, v, side)
        WHERE pyquad._meets_box(u, v, side, west, east, top, bottom);
        RETURN parts;
    END IF;
    WITH RECURSIVE square (key, u, v, side, is_inside, mass) AS (
        SELECT 0::bigint, 0::float8, 0::float8, 1::float8, false, NULL::float8
        UNION ALL
        SELECT key, u, v, side, is_inside, CASE WHEN NOT is_inside AND pyquad._is_level(d, key)
            THEN coalesce(d._levels[pyquad._base_step(d, key >> 5)], 0)
                * pyquad._area_in_box(u, v, side, west, east, top, bottom) END
        FROM (SELECT pyquad._child(key, digit), u + (digit & 1) * side, v + (digit >> 1) * side, side
              FROM (SELECT key, u, v, side / 2 AS side, generate_series(0, 3) AS digit
                    FROM square WHERE mass IS NULL AND NOT is_inside) AS split
              OFFSET 0) AS quarter (key, u, v, side),
            LATERAL (SELECT pyquad._in_box(u, v, side, west, east, top, bottom)) AS whole (is_inside)
        WHERE pyquad._meets_box(u, v, side, west, east, top, bottom))
    SELECT coalesce(array_agg(key), '{}'), coalesce(array_agg(mass), '{}') INTO parts
    FROM (SELECT key, mass FROM square WHERE is_inside OR mass > 0 ORDER BY key) AS part;
    RETURN (pyquad._measures_by(d, sizes, ARRAY[parts]))[1];
END $$;

-- The sum of some heights times the sizes of their tiles. A tile that is not measured has none.
CREATE OR REPLACE FUNCTION pyquad._integral(tiles bigint[], heights float8[], measure pyquad._measure, rounding float8)
RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    own constant pyquad._measure := (tiles, heights);
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_integral(own.tiles, own.sizes, measure.tiles, measure.sizes, rounding);
    END IF;
    RETURN pyquad._settled_mass(sum(mass), sum(abs(mass)), rounding)
    FROM (SELECT pyquad._times(own.sizes[position], size)
          FROM (SELECT key, size, width_bucket(key, own.tiles)
                FROM (SELECT unnest(measure.tiles), unnest(measure.sizes)) AS tile (key, size)
                OFFSET 0) AS tile (key, size, position)
          WHERE own.tiles[position] = key OFFSET 0) AS term (mass);
END $$;

-- The same for a density's own tiles, as a probability.
CREATE OR REPLACE FUNCTION pyquad._mass_by(tiles bigint[], heights float8[], measure pyquad._measure, rounding float8)
RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN float8smaller(pyquad._integral(tiles, heights, measure, rounding), 1);

CREATE OR REPLACE FUNCTION pyquad._world_mass(d pyquad.density, west float8, east float8, top float8, bottom float8)
RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._mass_by(pyquad._own_tiles(d), pyquad._own_heights(d),
    pyquad._box_measure(d, '{}', west, east, top, bottom), pyquad._rounding());

-- Move an edge onto the tile edge that it was before it was rounded to degrees.
CREATE OR REPLACE FUNCTION pyquad._snap_to_cells(world float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN abs(world - round(world * 2 ^ 26) / 2 ^ 26) <= pyquad._edge_tolerance()
    THEN round(world * 2 ^ 26) / 2 ^ 26
    ELSE world
END;

CREATE OR REPLACE FUNCTION pyquad._world_box(
    west float8, south float8, east float8, north float8,
    OUT u1 float8, OUT u2 float8, OUT v1 float8, OUT v2 float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    width float8;
BEGIN
    IF pyquad._check_point(west, south) AND pyquad._check_point(east, north) AND south > north THEN
        PERFORM pyquad._refuse(
            format('The box''s south edge %s is north of its north edge %s.', south, north));
    END IF;
    u1 := pyquad._snap_to_cells(pyquad._world_u(west));
    width := pyquad._snap_to_cells(pyquad._world_u(east)) - u1;
    u1 := u1 - floor(u1);
    u2 := u1 + CASE WHEN west <= east THEN least(width, 1) ELSE width - floor(width) END;
    v1 := pyquad._snap_to_cells(pyquad._world_v(north));
    v2 := pyquad._snap_to_cells(pyquad._world_v(south));
END $$;

CREATE OR REPLACE FUNCTION pyquad.mass(d pyquad.density, west float8, south float8, east float8, north float8)
RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    box constant record := pyquad._world_box(west, south, east, north);
BEGIN
    RETURN pyquad._world_mass(d, box.u1, box.u2, box.v1, box.v2);
END $$;
COMMENT ON FUNCTION pyquad.mass(pyquad.density, float8, float8, float8, float8) IS
    'Probability of a box in degrees. With west > east it crosses the antimeridian.';

CREATE OR REPLACE FUNCTION pyquad.tile_mass(d pyquad.density, z integer, x integer, y integer) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    side constant float8 := pyquad._side(pyquad._zoom(pyquad._key(z, x, y)));
BEGIN
    RETURN pyquad._world_mass(d, x * side, (x + 1) * side, y * side, (y + 1) * side);
END $$;
COMMENT ON FUNCTION pyquad.tile_mass(pyquad.density, integer, integer, integer) IS
    'Probability of a tile.';
