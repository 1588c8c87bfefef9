-- Densities on a shared base
--
-- A density may be a base times a factor. The value holds both, so it is whole in itself. The base
-- comes first in each array, with its keys and edges *lowered* below 0, so one binary search reaches
-- either, and a value of format 1 is simply one without a base:
--
--     _tiles    the base's keys, lowered             then the factor's
--     _edges    the base's edges, lowered            then the factor's
--     _levels   the base's levels                    then the factor's
--     _heights                                       the factor's
--
-- A base's heights follow from its levels. A value of format 2 has other numbers in their place, which
-- are ignored. A base's last edge is the end of the map. It has mass 1, and no level between 0 and
-- 1e-40, so that its product with a factor cannot underflow.
-- pyquad/store/literals.py packs and unpacks the same form.

CREATE OR REPLACE FUNCTION pyquad._lowered(key bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN key - (1::bigint << 58);

CREATE OR REPLACE FUNCTION pyquad._unlowered(key bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN key & ((1::bigint << 58) - 1);

-- How far a base's edges are lowered. Up to here, a float8 holds every whole number.
CREATE OR REPLACE FUNCTION pyquad._base_depth() RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 2::float8 ^ 53;

CREATE OR REPLACE FUNCTION pyquad._has_base(d pyquad.density) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (d)._edges[1] < 0;

-- How many of a density's keys, and of its edges, are the base's.
CREATE OR REPLACE FUNCTION pyquad._base_tiles(d pyquad.density) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN width_bucket(-1::bigint, (d)._tiles);

CREATE OR REPLACE FUNCTION pyquad._base_steps(d pyquad.density) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN width_bucket(-1::float8, (d)._edges);

-- The position of the base's step that holds a cell.
CREATE OR REPLACE FUNCTION pyquad._base_step(d pyquad.density, cell float8) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN width_bucket(cell - pyquad._base_depth(), (d)._edges);

-- The base's mass in each of some sorted tiles. Where one spans several steps, those are cut into
-- tiles too, so the cost follows the part of the base that the tiles cover.
CREATE OR REPLACE FUNCTION pyquad._base_masses(d pyquad.density, keys bigint[]) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    pieces pyquad._measure;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_base_masses(keys, '{}', d._edges, d._levels);
    END IF;
    SELECT coalesce(array_agg(piece), '{}'), coalesce(array_agg(level), '{}') INTO pieces
    FROM (SELECT unnest(pyquad._cut_into_tiles(
                     greatest(key >> 5, (d._edges[step] + pyquad._base_depth())::bigint),
                     least(pyquad._end_cell(key), (d._edges[step + 1] + pyquad._base_depth())::bigint))),
                 d._levels[step]
          FROM (SELECT key, generate_series(first, last)
                FROM (SELECT key, pyquad._base_step(d, key >> 5), pyquad._base_step(d, pyquad._end_cell(key) - 1),
                             max(pyquad._last_key(key)) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
                      FROM (SELECT unnest(keys)) AS given (key)) AS tile (key, first, last, covered)
                WHERE first < last AND key > coalesce(covered, -1)) AS outermost (key, step)
          WHERE d._levels[step] > 0) AS cut (piece, level);
    pieces.sizes := pyquad._running(ARRAY(SELECT unnest(pieces.sizes) * unnest(pyquad._areas(pieces.tiles))));
    RETURN ARRAY(
        SELECT CASE WHEN pyquad._base_step(d, key >> 5) = pyquad._base_step(d, pyquad._end_cell(key) - 1)
            THEN d._levels[pyquad._base_step(d, key >> 5)] * area
            ELSE pieces.sizes[width_bucket(pyquad._last_key(key), pieces.tiles) + 1]
                - pieces.sizes[width_bucket(key - 1, pieces.tiles) + 1] END
        FROM (SELECT unnest(keys), unnest(pyquad._areas(keys))) AS tile (key, area));
END $$;

-- A density's base with its levels scaled, and then squared. It has no factor yet.
CREATE OR REPLACE FUNCTION pyquad._squared(d pyquad.density, scale float8 DEFAULT 1) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF pyquad.has_native() THEN
        d._levels := pg_catalog._pyquad_squares(d._levels[:pyquad._base_steps(d)], scale);
    ELSE
        d._levels := ARRAY(SELECT level * level
                           FROM (SELECT unnest(d._levels[:pyquad._base_steps(d)]) * scale) AS step (level));
    END IF;
    d._edges := d._edges[:pyquad._base_steps(d)];
    RETURN d;
END $$;

CREATE OR REPLACE FUNCTION pyquad._same_base(a pyquad.density, b pyquad.density) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_same_base(a, b);
    END IF;
    RETURN a._levels[:pyquad._base_steps(a)] = b._levels[:pyquad._base_steps(b)]
        AND a._edges[:pyquad._base_steps(a)] = b._edges[:pyquad._base_steps(b)];
END $$;

-- The tiles and the heights of a density's factor, which is all of it if it has no base.
CREATE OR REPLACE FUNCTION pyquad._own_tiles(d pyquad.density) RETURNS bigint[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (d)._tiles[pyquad._base_tiles(d) + 1:];

CREATE OR REPLACE FUNCTION pyquad._own_heights(d pyquad.density) RETURNS float8[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN pyquad._has_base(d)
    THEN (d)._heights[cardinality((d)._heights) - cardinality((d)._tiles) + pyquad._base_tiles(d) + 1:]
    ELSE (d)._heights END;

CREATE OR REPLACE FUNCTION pyquad._factor(d pyquad.density) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._density(
    pyquad._own_tiles(d), pyquad._own_heights(d),
    (d)._edges[pyquad._base_steps(d) + 1:], (d)._levels[pyquad._base_steps(d) + 1:], (d)._total);

-- One density's base under a new factor.
CREATE OR REPLACE FUNCTION pyquad._on_base(d pyquad.density, factor pyquad.density) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ROW(
    (d)._tiles[:pyquad._base_tiles(d)] || (factor)._tiles, (factor)._heights,
    (d)._edges[:pyquad._base_steps(d)] || (factor)._edges,
    (d)._levels[:pyquad._base_steps(d)] || (factor)._levels,
    (factor)._total, '{}', (d)._lon_bits, '{}', (d)._lat_bits);

-- A density's base by itself, without heights, and with the steps that reach a tile.
CREATE OR REPLACE FUNCTION pyquad._bare_base(d pyquad.density, tile bigint DEFAULT 0) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    first constant integer := pyquad._base_step(d, tile >> 5);
    last constant integer := pyquad._base_step(d, pyquad._end_cell(tile) - 1) + 1;
BEGIN
    RETURN pyquad._density(
        ARRAY(SELECT pyquad._unlowered(unnest(d._tiles[:pyquad._base_tiles(d)])) WHERE tile = 0), '{}',
        ARRAY(SELECT unnest(d._edges[first:last]) + pyquad._base_depth()), d._levels[first:last], NULL);
END $$;

-- The steps of a product, with b's total. Its tiles and heights are left empty.
CREATE OR REPLACE FUNCTION pyquad._multiplied_steps(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    steps record;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_multiplied_steps(a, b);
    END IF;
    SELECT array_agg(edge) AS edges, array_agg(coalesce(pyquad._times(in_a, in_b), 0)) AS levels
    INTO steps
    FROM (SELECT edge, a._levels[width_bucket(edge, a._edges)], b._levels[width_bucket(edge, b._edges)]
          FROM (SELECT unnest(a._edges || b._edges) ORDER BY 1) AS merged (edge)
          OFFSET 0) AS step (edge, in_a, in_b);
    steps := pyquad._changes(steps.edges, steps.levels);  -- and so those listed twice
    RETURN pyquad._density('{}', '{}', steps.edges, steps.levels, b._total);
END $$;

-- The product of two that have no base, not scaled. It needs none of their heights.
CREATE OR REPLACE FUNCTION pyquad._multiplied(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    product pyquad.density;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_multiplied(a, b);
    END IF;
    product := pyquad._multiplied_steps(a, b);
    product._tiles := ARRAY(SELECT DISTINCT unnest(a._tiles || b._tiles) ORDER BY 1);
    product := pyquad._with_heights(product);
    SELECT coalesce(array_agg(key), '{}'), coalesce(array_agg(height), '{}')
    INTO product._tiles, product._heights
    FROM (SELECT unnest(product._tiles), unnest(product._heights)) AS tile (key, height)
    WHERE height <> 0;
    RETURN product;
END $$;

-- Multiply a number for each of some keys by the sum of a density's heights around that key: the
-- level at its first cell, less the heights of the smaller tiles that start there too.
CREATE OR REPLACE FUNCTION pyquad._times_around(keys bigint[], numbers float8[], d pyquad.density)
RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    tiles constant bigint[] := d._tiles;
    heights constant float8[] := d._heights;
    edges constant float8[] := d._edges;
    levels constant float8[] := d._levels;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_times_around(keys, numbers, d);
    END IF;
    RETURN ARRAY(
        SELECT coalesce(pyquad._times(number, around), 0)
        FROM (SELECT number, CASE
                  WHEN tiles[next] >> 5 = key >> 5 THEN (
                      SELECT CASE WHEN abs(level - sum(height)) > pyquad._rounding() * level
                                  THEN level - sum(height) END
                      FROM (SELECT unnest(heights[next:width_bucket(key | 31, tiles)])) AS smaller (height))
                  ELSE level END
              FROM (SELECT key, number, levels[width_bucket((key >> 5)::float8, edges)],
                           width_bucket(key, tiles) + 1
                    FROM (SELECT unnest(keys), unnest(numbers)) AS given (key, number)
                    OFFSET 0) AS tile (key, number, level, next)
              OFFSET 0) AS tile (number, around));
END $$;

-- A density multiplied out. That costs a few microseconds for each tile of the base.
CREATE OR REPLACE FUNCTION pyquad._flat(d pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
BEGIN
    IF pyquad._has_base(d) AND pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_flat(d);
    ELSIF pyquad._has_base(d) THEN
        RETURN pyquad._multiplied(pyquad._bare_base(d), pyquad._factor(d));
    END IF;
    RETURN d;
END $$;

-- The same for those who need only the steps on a tile, in a quarter of the time.
CREATE OR REPLACE FUNCTION pyquad._flat_steps(d pyquad.density, tile bigint DEFAULT 0) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
BEGIN
    IF pyquad._has_base(d) AND pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_flat_steps(d);
    ELSIF pyquad._has_base(d) THEN
        RETURN pyquad._multiplied_steps(pyquad._bare_base(d, tile), pyquad._factor(d));
    END IF;
    RETURN d;
END $$;

-- Make a density quick to evaluate at many points. The meridians and parallels of its tiles cut
-- the map into rectangles of one value each. Two binary searches in degrees find a point's
-- rectangle, and the bits stored beside them add up to the cell in that rectangle's corner: no
-- projection and no interleaving for each point. A base brings the bits of its own tiles along.
CREATE OR REPLACE FUNCTION pyquad._with_axes(d pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    x_bits constant bigint := x'5555555555555555'::bigint;
    past_the_map constant bigint := 1::bigint << 52;
    columns bigint[];
    rows bigint[];
    known constant integer := CASE WHEN d._lon_bits = '{}' THEN 0 ELSE pyquad._base_tiles(d) END;
BEGIN
    IF d._lons <> '{}' THEN
        RETURN d;
    ELSIF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_with_axes(d);
    END IF;
    -- Filling the other axis's bits with ones lets an addition carry across them.
    SELECT array_agg(west) || array_agg(((west | ~x_bits) + size) & x_bits) || d._lon_bits::bigint[],
           array_agg(north) || array_agg(((north | ~x_bits) + size) & x_bits)
               || ARRAY(SELECT unnest(d._lat_bits)::bigint >> 1)
    INTO columns, rows
    FROM (SELECT (key >> 5) & x_bits, (key >> 6) & x_bits, pyquad._end_cell(key) - (key >> 5)
          FROM (SELECT pyquad._unlowered(unnest(d._tiles[known + 1:] || 0::bigint))) AS tile (key))
        AS corner (west, north, size);

    SELECT array_agg(pyquad._lon(pyquad._gather(bits) / 2 ^ 26 - pyquad._edge_tolerance())),
           array_agg(bits) FILTER (WHERE bits < past_the_map)
    INTO d._lons, d._lon_bits
    FROM (SELECT DISTINCT unnest(columns) ORDER BY 1) AS meridian (bits);

    SELECT array_agg(pyquad._lat(pyquad._gather(bits) / 2 ^ 26 - pyquad._edge_tolerance())),
           array_agg(bits << 1) FILTER (WHERE bits < past_the_map)
    INTO d._lats, d._lat_bits
    FROM (SELECT DISTINCT unnest(rows) ORDER BY 1 DESC) AS parallel (bits);
    RETURN d;
END $$;
