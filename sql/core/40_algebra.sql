-- Union and intersection

-- The normalised weighted sum. An operand or a weight that is NULL makes the result NULL.
CREATE FUNCTION pyquad._sum(operands pyquad.density[], weights float8[]) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    given record;
    merged record;
BEGIN
    SELECT bool_or(_tiles IS NULL OR weight IS NULL) AS has_null,
           nullif(max(pyquad._checked_weight(weight, 'weight')), 0) AS largest,
           coalesce(sum(weight) FILTER (WHERE cardinality(_tiles) > 0), 0) AS total
    INTO given
    FROM ROWS FROM (unnest(operands), unnest(weights)) AS operand (
        _tiles, _heights, _edges, _levels, _total, _lons, _lon_bits, _lats, _lat_bits, weight);
    IF given.has_null THEN
        RETURN NULL;
    ELSIF given.total = 0 THEN
        RETURN pyquad._empty(0);
    END IF;
    SELECT (array_agg(key)) AS tiles, array_agg(pyquad._times(height, share)) AS heights INTO merged
    FROM (SELECT unnest((d)._tiles), unnest((d)._heights), weight / given.largest
          FROM (SELECT unnest(operands), unnest(weights)) AS operand (d, weight))
        AS term (key, height, share);
    merged := pyquad._merged(merged.tiles, merged.heights);
    RETURN pyquad._with_axes(
        pyquad._from_heights(merged.tiles, merged.heights, given.total, checked => false));
END $$;

-- The normalised product. It is summed in logarithms, so that no length underflows, and those
-- are fixed-point numbers, so that the running sum along the curve is exact.
CREATE FUNCTION pyquad._product(operands pyquad.density[]) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    unit constant float8 := 2 ^ 50;
    log_floor constant float8 := -600;
    tiles bigint[];
    shape record;
    logs numeric[];
    peak numeric;
BEGIN
    IF EXISTS (SELECT FROM unnest(operands) WHERE _tiles IS NULL) THEN
        RETURN NULL;
    END IF;
    tiles := ARRAY(SELECT DISTINCT unnest(_tiles) FROM unnest(operands) ORDER BY 1);
    shape := pyquad._layout(tiles);
    SELECT array_agg(log), max(log) INTO logs, peak
    FROM (
        SELECT CASE WHEN sum(sum(positive)::bigint) OVER curve = cardinality(operands)
                    THEN sum(sum(log)) OVER curve END AS log
        FROM (
            SELECT edge, (level > 0)::integer - (previous > 0)::integer,
                   coalesce((ln(nullif(level, 0)) * unit)::bigint, 0)
                   - coalesce((ln(nullif(previous, 0)) * unit)::bigint, 0)
            FROM (SELECT unnest(_edges), unnest(_levels), unnest(0::float8 || trim_array(_levels, 1))
                  FROM unnest(operands)) AS step (edge, level, previous)
            UNION ALL
            SELECT unnest(shape.edges), 0, 0) AS change (edge, positive, log)
        GROUP BY edge
        WINDOW curve AS (ORDER BY edge ROWS UNBOUNDED PRECEDING)) AS step;
    IF peak IS NULL THEN
        RETURN pyquad._empty(NULL);
    END IF;
    RETURN pyquad._with_axes(pyquad._from_levels(
        tiles, shape.edges, shape.owners, shape.parents,
        ARRAY(SELECT CASE WHEN relative > log_floor THEN exp(relative) ELSE 0 END
              FROM (SELECT (unnest(logs) - peak)::float8 / unit) AS step (relative)),
        NULL));
END $$;

CREATE FUNCTION pyquad.union(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._sum(
    ARRAY[a, b], ARRAY[pyquad._required_total((a)._total), pyquad._required_total((b)._total)]);
COMMENT ON FUNCTION pyquad.union(pyquad.density, pyquad.density) IS
    'The sum weighted by the totals, which equals pooling the events.';

CREATE FUNCTION pyquad.union(a pyquad.density, b pyquad.density, weight_a float8, weight_b float8)
RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._sum(ARRAY[a, b], ARRAY[weight_a, weight_b]);
COMMENT ON FUNCTION pyquad.union(pyquad.density, pyquad.density, float8, float8) IS
    'The weighted sum. Its total is the sum of the weights.';

CREATE FUNCTION pyquad.intersection(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._product(ARRAY[a, b]);
COMMENT ON FUNCTION pyquad.intersection IS
    'The normalised product. It has no total. Disjoint operands give the empty density.';
