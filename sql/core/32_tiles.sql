-- Building densities, and taking them apart

CREATE OR REPLACE FUNCTION pyquad.from_tiles(
    z integer[], x integer[], y integer[], height float8[], total float8 DEFAULT NULL)
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    keys bigint[];
    merged pyquad._measure;
BEGIN
    IF num_nulls(z, x, y, height) > 0 THEN
        RETURN NULL;
    ELSIF cardinality(height) <> ANY (ARRAY[cardinality(z), cardinality(x), cardinality(y)]) THEN
        PERFORM pyquad._refuse('z, x, y and height must be lists of one length.');
    ELSIF cardinality(height) > 2000000 THEN
        PERFORM pyquad._refuse('A density may have at most 2,000,000 tiles.');
    ELSIF (1e100 >= ALL (height) AND -1e100 <= ALL (height)) IS NOT TRUE THEN
        PERFORM pyquad._refuse('Every height must be a number between -1e100 and 1e100.');
    END IF;
    keys := ARRAY(SELECT pyquad._key(t.z, t.x, t.y) FROM unnest(z, x, y) AS t (z, x, y));
    IF array_position(keys, NULL) > 0 THEN
        PERFORM pyquad._refuse('z, x and y may not hold NULL.');
    END IF;
    merged := pyquad._merged(keys, height);
    RETURN pyquad._with_axes(pyquad._normalised(pyquad._from_heights(
        merged.tiles, merged.sizes, pyquad._checked_weight(total, 'total'), checked => true)));
END $$;
COMMENT ON FUNCTION pyquad.from_tiles IS
    'A density from signed tiles, checked and scaled to mass 1. The heights of a repeated tile add '
    'up. Without a total it has no intensity. At most 2,000,000 tiles.';

CREATE OR REPLACE FUNCTION pyquad.coefficients(d pyquad.density)
RETURNS TABLE (z integer, x integer, y integer, height float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 500
BEGIN ATOMIC
    SELECT pyquad._zoom(key), pyquad._x(key), pyquad._y(key), height
    FROM (SELECT unnest(_tiles), unnest(_heights) FROM pyquad._flat(d)) AS tile (key, height);
END;
COMMENT ON FUNCTION pyquad.coefficients(pyquad.density) IS
    'The nested tiles and their signed heights per km², each tile before those inside it.';

CREATE OR REPLACE FUNCTION pyquad._pieces(d pyquad.density) RETURNS TABLE (key bigint, value float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1000
BEGIN ATOMIC
    SELECT unnest(pyquad._cut_into_tiles(edge::bigint, next_edge::bigint)), level
    FROM (SELECT unnest(_edges), unnest(_edges[2:]), unnest(_levels) FROM pyquad._flat_steps(d))
        AS step (edge, next_edge, level)
    WHERE level > 0;
END;

CREATE OR REPLACE FUNCTION pyquad.pieces(d pyquad.density)
RETURNS TABLE (z integer, x integer, y integer, value float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1000
BEGIN ATOMIC
    SELECT pyquad._zoom(key), pyquad._x(key), pyquad._y(key), value FROM pyquad._pieces(d);
END;
COMMENT ON FUNCTION pyquad.pieces(pyquad.density) IS
    'Disjoint tiles and their values per km², wherever the density is above 0.';

CREATE OR REPLACE FUNCTION pyquad.total(d pyquad.density) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN nullif((d)._total, 'NaN');
COMMENT ON FUNCTION pyquad.total(pyquad.density) IS
    'The weight of the events behind the density. NULL for an intersection.';

-- A value as text, with every digit. Where extra_float_digits is 0 or less, a cast gives 15 at most,
-- and an edge needs 16.
CREATE OR REPLACE FUNCTION pyquad._exact_text(d pyquad.density) RETURNS text
LANGUAGE sql STABLE STRICT PARALLEL SAFE SET extra_float_digits = 3
RETURN d::text;
