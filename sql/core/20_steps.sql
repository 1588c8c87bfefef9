-- Nested tiles seen as a step function along the Z-order curve. pyquad/core/steps.py is its twin.

-- A sum this small beside the size of its terms is what rounding left of zero.
CREATE OR REPLACE FUNCTION pyquad._rounding() RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 1e-12;

-- a × b, or 0 where that is so small that PostgreSQL might raise an underflow error.
CREATE OR REPLACE FUNCTION pyquad._times(a float8, b float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN b = 0 THEN 0 WHEN b < 1 AND abs(a) < 1e-280 / b THEN 0 ELSE a * b END;

-- Lay out tiles, given their sorted and distinct keys: each step's first cell (from 0) and
-- innermost tile, and each tile's innermost enclosing tile. Position 0 stands for no tile.
CREATE OR REPLACE FUNCTION pyquad._layout(
    tiles bigint[], OUT edges float8[], OUT owners integer[], OUT parents integer[])
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    past_the_map constant bigint := 1::bigint << 58;
    key bigint;
    stops bigint[] := '[0:0]={9223372036854775807}';  -- each tile's end cell
    innermost integer := 0;
    step integer := 1;
    tile integer := 0;
BEGIN
    edges := '{0}';
    owners := '{0}';
    parents := '{}';
    FOREACH key IN ARRAY tiles || past_the_map LOOP
        WHILE stops[innermost] <= key >> 5 LOOP
            -- No step starts here yet if the parent ends here too, or the next tile starts here.
            IF stops[innermost] < least(stops[parents[innermost]], key >> 5) THEN
                step := step + 1;
                edges[step] := stops[innermost];
                owners[step] := parents[innermost];
            END IF;
            innermost := parents[innermost];
        END LOOP;
        EXIT WHEN key = past_the_map;
        IF key >> 5 > edges[step] THEN
            step := step + 1;
            edges[step] := key >> 5;
        END IF;
        tile := tile + 1;
        stops[tile] := pyquad._end_cell(key);
        parents[tile] := innermost;
        owners[step] := tile;
        innermost := tile;
    END LOOP;
END $$;

-- Each step's sum of heights, with rounding's specks removed.
CREATE OR REPLACE FUNCTION pyquad._levels_from_heights(heights float8[], owners integer[], parents integer[])
RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    sums float8[] := '[0:0]={0}';
    sizes float8[] := '[0:0]={0}';
BEGIN
    FOR tile IN 1 .. cardinality(heights) LOOP
        sums[tile] := sums[parents[tile]] + heights[tile];
        sizes[tile] := sizes[parents[tile]] + abs(heights[tile]);
    END LOOP;
    RETURN ARRAY(
        SELECT CASE WHEN abs(sums[owner]) > pyquad._rounding() * sizes[owner]
                    THEN sums[owner] ELSE 0 END
        FROM (SELECT unnest(owners)) AS step (owner));
END $$;

-- The heights that sum to each step's level. A tile with no own ground gets 0.
CREATE OR REPLACE FUNCTION pyquad._heights_from_levels(levels float8[], owners integer[], parents integer[])
RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    own float8[] := array_fill(NULL::float8, ARRAY[cardinality(parents) + 1], ARRAY[0]);
    heights float8[] := '{}';
BEGIN
    FOR step IN 1 .. cardinality(owners) LOOP
        own[owners[step]] := levels[step];
    END LOOP;
    FOR tile IN 1 .. cardinality(parents) LOOP
        own[tile] := coalesce(own[tile], own[parents[tile]]);
        heights[tile] := own[tile] - own[parents[tile]];
    END LOOP;
    RETURN heights;
END $$;

-- Cut the cells from first_cell up to end_cell into the fewest tiles.
CREATE OR REPLACE FUNCTION pyquad._cut_into_tiles(first_cell bigint, end_cell bigint) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    tiles bigint[] := '{}';
    depth integer;
BEGIN
    WHILE first_cell < end_cell LOOP
        -- The largest tile that starts here is bounded by the room left and by alignment.
        depth := (64 - position(B'1' IN
            least(end_cell - first_cell, nullif(first_cell & -first_cell, 0))::bit(64))) / 2;
        tiles := tiles || ((first_cell << 5) | (26 - depth));
        first_cell := first_cell + (1::bigint << (2 * depth));
    END LOOP;
    RETURN tiles;
END $$;

-- Join the steps that have the level of the one before.
CREATE OR REPLACE FUNCTION pyquad._changes(INOUT edges float8[], INOUT levels float8[])
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    SELECT array_agg(edge), array_agg(level) INTO edges, levels
    FROM (SELECT unnest(edges), unnest(levels), unnest(-1::float8 || levels))
        AS step (edge, level, previous)
    WHERE level <> previous;
END $$;

-- The positions of the first and the last of some sorted tiles that begin in a tile.
CREATE OR REPLACE FUNCTION pyquad._beginning_in(tiles bigint[], tile bigint) RETURNS TABLE (first integer, last integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    SELECT width_bucket((tile & ~31) - 1, tiles) + 1, width_bucket(pyquad._last_key(tile), tiles);
END;

-- The sums of the first 0, 1, 2... of some numbers.
CREATE OR REPLACE FUNCTION pyquad._running(numbers float8[]) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN 0::float8 || ARRAY(
        SELECT sum(number) OVER (ROWS UNBOUNDED PRECEDING) FROM (SELECT unnest(numbers)) AS n (number));
END $$;
