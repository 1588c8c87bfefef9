-- Union and intersection

-- The terms of a union so far. They are merged whenever their number has doubled.
CREATE TYPE pyquad._terms AS (tiles bigint[], heights float8[], total float8, merged_size integer);

CREATE FUNCTION pyquad._add_term(terms pyquad._terms, d pyquad.density, weight float8)
RETURNS pyquad._terms
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    IF d._tiles IS NULL OR pyquad._checked_weight(weight, 'weight') IS NULL THEN
        RETURN terms;
    END IF;
    terms.tiles := terms.tiles || d._tiles;
    terms.heights := terms.heights
        || ARRAY(SELECT pyquad._times(height, weight) FROM (SELECT unnest(d._heights)) AS t (height));
    terms.total := coalesce(terms.total, 0) + weight * sign(cardinality(d._tiles));
    IF cardinality(terms.tiles) > 2 * coalesce(terms.merged_size, 2000) THEN
        SELECT * INTO terms.tiles, terms.heights FROM pyquad._merged(terms.tiles, terms.heights);
        terms.merged_size := cardinality(terms.tiles);
    END IF;
    RETURN terms;
END $$;

CREATE FUNCTION pyquad._from_terms(terms pyquad._terms) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    merged constant record := pyquad._merged(terms.tiles, terms.heights);
BEGIN
    RETURN pyquad._with_axes(
        pyquad._from_heights(merged.tiles, merged.heights, terms.total, checked => false));
END $$;

-- The normalised weighted sum. Without weights, the totals serve. A NULL operand gives NULL.
CREATE FUNCTION pyquad._sum(operands pyquad.density[], weights float8[] DEFAULT '{}')
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
DECLARE
    d pyquad.density;
    operand integer := 0;
    terms pyquad._terms;
BEGIN
    FOREACH d IN ARRAY operands LOOP
        IF d._tiles IS NULL THEN
            RETURN NULL;
        END IF;
        operand := operand + 1;
        terms := pyquad._add_term(
            terms, d, coalesce(weights[operand], pyquad._required_total(d._total)));
    END LOOP;
    RETURN pyquad._from_terms(terms);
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
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._sum(ARRAY[a, b]);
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
