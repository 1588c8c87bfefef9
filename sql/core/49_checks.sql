-- Checking values that may have been built by hand

CREATE OR REPLACE FUNCTION pyquad._require_sound(is_so boolean, fault text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF is_so IS NOT TRUE THEN
        PERFORM pyquad._refuse(format(
            'This density is malformed, as %s: build it with pyquad.from_tiles.', fault));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pyquad._is_list(items anyarray) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN coalesce(array_ndims(items) = 1 AND array_lower(items, 1) = 1, cardinality(items) = 0)
                THEN array_position(items, NULL) IS NULL END
$$;

-- Refuse tiles and steps that are not in order, or not on the map. They have no base.
CREATE OR REPLACE FUNCTION pyquad._check_shape(d pyquad.density) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    PERFORM pyquad._require_sound(NOT EXISTS (
        SELECT FROM (SELECT unnest(d._tiles), unnest(-1::bigint || d._tiles)) AS tile (key, previous)
        WHERE key <= previous OR key >> 57 <> 0 OR pyquad._zoom(key) > 26
            OR (key >> 5) & (pyquad._end_cell(key & 31) - 1) <> 0),
        'its tiles are out of order or off the map');
    PERFORM pyquad._require_sound(
        cardinality(d._edges) = cardinality(d._levels) AND d._edges[1] = 0 AND NOT EXISTS (
            SELECT FROM (SELECT unnest(d._edges), unnest(-1::float8 || d._edges)) AS step (edge, previous)
            WHERE edge <= previous OR edge > 2 ^ 52 OR edge <> floor(edge)),
        'its steps are out of order or off the map');
    PERFORM pyquad._require_sound(
        0 <= ALL (d._levels) AND 1e200 > ALL (d._levels) AND d._levels[cardinality(d._levels)] = 0
            AND 1e200 > ALL (d._heights) AND -1e200 < ALL (d._heights),
        'a value is negative or not a finite number');
END $$;

-- Refuse steps that are not the sums of the heights.
CREATE OR REPLACE FUNCTION pyquad._check_sums(d pyquad.density) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    summed pyquad.density;
    slack constant float8 := coalesce(1e-9 * max(abs(height)), 0) FROM unnest(d._heights) AS height;
    shape constant record := pyquad._layout(d._tiles);
BEGIN
    PERFORM pyquad._require_sound(
        cardinality(d._tiles) = cardinality(d._heights), 'its tiles and heights differ in number');
    summed._edges := shape.edges;
    summed._levels := pyquad._levels_from_heights(d._heights, shape.owners, shape.parents);
    PERFORM pyquad._require_sound(NOT EXISTS (
        SELECT FROM (SELECT unnest(d._edges || summed._edges)) AS step (edge)
        WHERE abs(d._levels[width_bucket(edge, d._edges)]
                  - summed._levels[width_bucket(edge, summed._edges)]) > slack),
        'its heights do not add up to its values');
END $$;

-- Refuse a factor whose mass is not 1, given the size of each of its tiles.
CREATE OR REPLACE FUNCTION pyquad._check_mass(heights float8[], sizes float8[]) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    PERFORM pyquad._require_sound(
        abs(sum(mass) - 1) <= 1e-6 + pyquad._rounding() * sum(abs(mass)), 'its mass is not 1')
    FROM (SELECT pyquad._times(height, size)
          FROM (SELECT unnest(heights), unnest(sizes)) AS tile (height, size) OFFSET 0) AS term (mass);
END $$;

-- A density's factor, checked. Its base is checked when it is first stored.
CREATE OR REPLACE FUNCTION pyquad._checked_factor(d pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    PERFORM pyquad._require_sound(
        pyquad._is_list(d._tiles) AND pyquad._is_list(d._heights)
            AND pyquad._is_list(d._edges) AND pyquad._is_list(d._levels),
        'its arrays are not plain lists of numbers');
    PERFORM pyquad._require_sound(
        (d._total = 'NaN' OR d._total >= 0 AND d._total < 'Infinity'), 'its total is not a number from 0 up');
    PERFORM pyquad._require_sound(
        pyquad._has_base(d) = (pyquad._base_tiles(d) > 0), 'its tiles are out of order or off the map');
    d := pyquad._factor(d);
    PERFORM pyquad._check_shape(d);
    PERFORM pyquad._check_sums(d);
    RETURN d;
END $$;
