-- From tiles to steps and back

CREATE OR REPLACE FUNCTION pyquad._density(
    tiles bigint[], heights float8[], edges float8[], levels float8[], total float8)
RETURNS pyquad.density
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ROW(tiles, heights, edges, levels, coalesce(total, 'NaN'), '{}', '{}', '{}', '{}');

CREATE OR REPLACE FUNCTION pyquad._empty(total float8) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._density('{}', '{}', '{0}', '{0}', total);

CREATE OR REPLACE FUNCTION pyquad._scaled(numbers float8[], factor float8) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_scaled(numbers, factor);
    END IF;
    RETURN ARRAY(SELECT pyquad._times(number, factor) FROM (SELECT unnest(numbers)) AS n (number));
END $$;

-- Scale to mass 1. A density that has it already is left alone, so that stored coefficients read
-- back bit for bit.
CREATE OR REPLACE FUNCTION pyquad._normalised(d pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    mass constant float8 := sum(height * pyquad._area(key))
        FROM (SELECT unnest(d._tiles), unnest(d._heights)) AS tile (key, height);
BEGIN
    IF mass IS NULL OR mass <= 0 OR 0 = ALL (d._levels) THEN
        RETURN pyquad._empty(d._total);
    ELSIF abs(mass - 1) > pyquad._rounding() THEN
        d._heights := pyquad._scaled(d._heights, 1 / mass);
        d._levels := pyquad._scaled(d._levels, 1 / mass);
    END IF;
    RETURN d;
END $$;

-- Add up the heights of repeated tiles, scale them, and sort the tiles.
CREATE OR REPLACE FUNCTION pyquad._merged(tiles bigint[], heights float8[], scale float8 DEFAULT 1)
RETURNS pyquad._measure
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_merged(tiles, heights, scale);
    END IF;
    RETURN (coalesce(array_agg(key), '{}'), coalesce(array_agg(pyquad._times(height, scale)), '{}'))::pyquad._measure
    FROM (SELECT key, sum(height) AS height
          FROM (SELECT unnest(tiles), unnest(heights)) AS term (key, height)
          GROUP BY key HAVING abs(sum(height)) >= 1e-280 ORDER BY key) AS tile;
END $$;

-- A density from sorted, distinct tiles, not yet normalised. A negative sum is an error if
-- `checked`, and otherwise rounding, which becomes 0.
CREATE OR REPLACE FUNCTION pyquad._from_heights(tiles bigint[], heights float8[], total float8, checked boolean)
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    d pyquad.density;
    shape record;
    levels float8[];
BEGIN
    IF pyquad.has_native() THEN
        d := pg_catalog._pyquad_from_heights(tiles, heights, coalesce(total, 'NaN'), checked);
        IF d._tiles IS NOT NULL THEN
            RETURN d;
        END IF;
    END IF;
    shape := pyquad._layout(tiles);
    levels := pyquad._levels_from_heights(heights, shape.owners, shape.parents);
    IF 0 > ANY (levels) THEN
        PERFORM pyquad._refuse(format('The heights sum to a negative value on tile %s/%s/%s.',
            pyquad._zoom(tiles[owner]), pyquad._x(tiles[owner]), pyquad._y(tiles[owner])))
        FROM unnest(levels, shape.owners) AS step (level, owner) WHERE checked AND level < 0;
        levels := ARRAY(SELECT greatest(level, 0) FROM unnest(levels) AS level);
    END IF;
    RETURN pyquad._density(tiles, heights, shape.edges, levels, total);
END $$;

-- The density that has these levels on the steps of its tiles' layout, not yet normalised.
CREATE OR REPLACE FUNCTION pyquad._from_levels(
    tiles bigint[], edges float8[], owners integer[], parents integer[], levels float8[],
    total float8)
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    heights float8[] := pyquad._heights_from_levels(levels, owners, parents);
BEGIN
    IF 0 = ANY (heights) THEN
        SELECT coalesce(array_agg(key), '{}'), coalesce(array_agg(height), '{}') INTO tiles, heights
        FROM (SELECT unnest(tiles), unnest(heights)) AS tile (key, height) WHERE height <> 0;
        SELECT * INTO edges, levels FROM pyquad._changes(edges, levels);
    END IF;
    RETURN pyquad._density(tiles, heights, edges, levels, total);
END $$;

-- Fill in the heights that a density's tiles and steps imply.
CREATE OR REPLACE FUNCTION pyquad._with_heights(d pyquad.density) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    shape constant record := pyquad._layout(d._tiles);
BEGIN
    d._heights := pyquad._heights_from_levels(
        ARRAY(SELECT d._levels[width_bucket(unnest(shape.edges), d._edges)]),
        shape.owners, shape.parents);
    RETURN d;
END $$;

CREATE OR REPLACE FUNCTION pyquad._checked_weight(weight float8, kind text) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN weight < 0 OR weight > 1e100 THEN
        pyquad._refuse(format('A %s must be a number from 0 to 1e100, not %s.', kind, weight))
    ELSE weight
END;

CREATE OR REPLACE FUNCTION pyquad._required_total(total float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN total = 'NaN' THEN pyquad._refuse(
        'This density has no total, as is the case for an intersection: '
        'it has no intensity, and a union with it needs explicit weights.')
    ELSE total
END;
