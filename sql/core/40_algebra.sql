-- Union and intersection
--
-- pyquad/core/surface.py and shared_base.py are the twins.

CREATE OR REPLACE FUNCTION pyquad._more_terms(terms pyquad._terms, tiles bigint[], heights float8[])
RETURNS pyquad._terms
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    terms.tiles := terms.tiles || tiles;
    terms.heights := terms.heights || heights;
    IF cardinality(terms.tiles) > 2 * coalesce(terms.merged_size, 20000) THEN
        SELECT * INTO terms.tiles, terms.heights FROM pyquad._merged(terms.tiles, terms.heights);
        terms.merged_size := greatest(cardinality(terms.tiles), 20000);
    END IF;
    RETURN terms;
END $$;

-- Operands on the first base met add only their factors, whose keys are kept lowered. One on another
-- base is multiplied out.
CREATE OR REPLACE FUNCTION pyquad._add_term(terms pyquad._terms, d pyquad.density, weight float8)
RETURNS pyquad._terms
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    term pyquad.density;
BEGIN
    IF d._tiles IS NULL OR pyquad._checked_weight(weight, 'weight') IS NULL THEN
        RETURN terms;
    ELSIF weight = 0 THEN
        term := pyquad._empty(NULL);
    ELSIF pyquad._has_base(d) AND pyquad._same_base(d, terms.base) IS NOT FALSE THEN
        IF (terms.base)._tiles IS NULL THEN
            terms.base := d;
        END IF;
        term := pyquad._factor(d);
        term._tiles := ARRAY(SELECT pyquad._lowered(unnest(term._tiles)));
    ELSE
        term := pyquad._flat(d);
    END IF;
    terms.total := coalesce(terms.total, 0) + weight * sign(cardinality(term._tiles));
    RETURN pyquad._more_terms(terms, term._tiles, pyquad._scaled(term._heights, weight));
END $$;

-- What scales a union to mass 1. With a smaller sum, its weighted heights would have underflowed.
CREATE OR REPLACE FUNCTION pyquad._union_scale(total float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN total > 0 AND total < 1e-100 THEN
        pyquad._refuse('A union''s weights must sum to 0, or to 1e-100 or more: scale them up.')
    ELSE 1 / greatest(total, 1e-100)
END;

-- Each operand has mass 1, so the sum has the mass of the weights.
CREATE OR REPLACE FUNCTION pyquad._from_terms(terms pyquad._terms) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    scale constant float8 := pyquad._union_scale(terms.total);
    merged pyquad._measure := pyquad._merged(terms.tiles, terms.heights, scale);
    shared constant integer := width_bucket(-1::bigint, merged.tiles);
    based pyquad.density;
BEGIN
    IF shared > 0 THEN
        based := pyquad._on_base(terms.base, pyquad._from_heights(
            ARRAY(SELECT pyquad._unlowered(unnest(merged.tiles[:shared]))), merged.sizes[:shared],
            terms.total, checked => false));
        IF shared = cardinality(merged.tiles) THEN
            RETURN pyquad._with_axes(based);
        END IF;
        based := pyquad._flat(based);
        merged := pyquad._merged(
            based._tiles || merged.tiles[shared + 1:], based._heights || merged.sizes[shared + 1:]);
    END IF;
    RETURN pyquad._with_axes(
        pyquad._from_heights(merged.tiles, merged.sizes, terms.total, checked => false));
END $$;

-- The normalised weighted sum. Without weights, the totals serve. A NULL operand gives NULL.
CREATE OR REPLACE FUNCTION pyquad._sum(operands pyquad.density[], weights float8[] DEFAULT '{}')
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
DECLARE
    d pyquad.density;
    operand integer := 0;
    terms pyquad._terms;
BEGIN
    IF pyquad.has_native() THEN
        d := pg_catalog._pyquad_sum(operands, weights);
        IF d._tiles IS NOT NULL THEN  -- or else what follows finds the NULL, or the weight to refuse
            RETURN d;
        END IF;
    END IF;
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

-- The log of the product on each step, NULL where it is 0. Its changes are summed along the curve,
-- so that the cost follows the operands' steps, and in fixed point, so that nothing drifts.
CREATE OR REPLACE FUNCTION pyquad._log_product(operands pyquad.density[], edges float8[]) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    unit constant float8 := 2 ^ 50;
BEGIN
    RETURN ARRAY(
        SELECT CASE WHEN sum(sum(positive)::bigint) OVER curve = cardinality(operands)
                    THEN (sum(sum(log)) OVER curve)::float8 / unit END
        FROM (
            SELECT edge, (level > 0)::integer - (previous > 0)::integer,
                   coalesce((ln(nullif(level, 0)) * unit)::bigint, 0)
                   - coalesce((ln(nullif(previous, 0)) * unit)::bigint, 0)
            FROM (SELECT unnest(_edges), unnest(_levels), unnest(0::float8 || trim_array(_levels, 1))
                  FROM unnest(operands)) AS step (edge, level, previous)
            UNION ALL
            SELECT unnest(edges), 0, 0) AS change (edge, positive, log)
        GROUP BY edge
        WINDOW curve AS (ORDER BY edge ROWS UNBOUNDED PRECEDING));
END $$;

-- The same for two, where looking each step up is several times quicker.
CREATE OR REPLACE FUNCTION pyquad._log_product(a pyquad.density, b pyquad.density, edges float8[])
RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        SELECT ln(nullif(a._levels[width_bucket(edge, a._edges)], 0))
            + ln(nullif(b._levels[width_bucket(edge, b._edges)], 0))
        FROM (SELECT unnest(edges)) AS step (edge));
END $$;

-- The product of densities without a base, and of `base` once for each, if it is given, scaled to a
-- peak of 1. It goes through logarithms, so that no number of operands underflows.
CREATE OR REPLACE FUNCTION pyquad._peaked_product(operands pyquad.density[], base pyquad.density DEFAULT NULL)
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    log_floor constant float8 := -600;
    tiles bigint[];
    shape record;
    logs float8[];
    peak float8;
BEGIN
    IF base._tiles IS NULL AND pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_peaked_product(operands);
    END IF;
    tiles := ARRAY(SELECT unnest(_tiles) FROM unnest(operands) UNION SELECT unnest(base._tiles) ORDER BY 1);
    shape := pyquad._layout(tiles);
    logs := CASE cardinality(operands)
        WHEN 2 THEN pyquad._log_product(operands[1], operands[2], shape.edges)
        ELSE pyquad._log_product(operands, shape.edges) END;
    IF base._tiles IS NOT NULL THEN
        logs := ARRAY(SELECT unnest(logs) + cardinality(operands)
            * ln(nullif(base._levels[width_bucket(unnest(shape.edges), base._edges)], 0)));
    END IF;
    peak := max(log) FROM (SELECT unnest(logs)) AS step (log);
    IF peak IS NULL THEN
        RETURN pyquad._empty(NULL);
    END IF;
    RETURN pyquad._from_levels(
        tiles, shape.edges, shape.owners, shape.parents,
        ARRAY(SELECT CASE WHEN log - peak > log_floor THEN exp(log - peak) ELSE 0 END
              FROM (SELECT unnest(logs)) AS step (log)),
        NULL);
END $$;

-- Whether a power of some levels keeps them near enough together for a base.
CREATE OR REPLACE FUNCTION pyquad._may_be_base(low float8, peak float8, exponent float8) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN exponent * log(peak / low) <= 30;

-- A power of a density's base, with a peak of 1 and no factor yet. NULL if it cannot be a base.
CREATE OR REPLACE FUNCTION pyquad._base_power(d pyquad.density, exponent float8) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    peak float8;
    low float8;
BEGIN
    d := pyquad._on_base(d, pyquad._density('{}', '{}', '{}', '{}', NULL));
    SELECT max(level), min(level) INTO peak, low FROM (SELECT unnest(d._levels)) AS step (level) WHERE level > 0;
    IF NOT pyquad._may_be_base(low, peak, exponent) THEN
        RETURN NULL;
    END IF;
    d._levels := ARRAY(SELECT (unnest(d._levels) / peak) ^ exponent);
    RETURN d;
END $$;

-- A factor with a peak of 1, scaled so that it has mass 1 on a base, given its mass there, and then by
-- `scale`. NULL if it would magnify the rounding in the base's masses too much.
CREATE OR REPLACE FUNCTION pyquad._unit_factor(factor pyquad.density, mass float8, scale float8 DEFAULT 1)
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    most_magnified constant float8 := 1e5;
BEGIN
    IF most_magnified * mass <= 1 THEN
        RETURN NULL;
    END IF;
    factor._heights := pyquad._scaled(factor._heights, scale / mass);
    factor._levels := pyquad._scaled(factor._levels, scale / mass);
    RETURN factor;
END $$;

-- The normalised product of factors that each multiply one density's base. It stays on a power of
-- that base where it can.
CREATE OR REPLACE FUNCTION pyquad._product_on_base(d pyquad.density, factors pyquad.density[])
RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    power pyquad.density;
    factor pyquad.density;
    known pyquad._measure;
    whole float8;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_product_on_base(d, factors);
    END IF;
    power := CASE cardinality(factors) WHEN 1 THEN d ELSE pyquad._base_power(d, cardinality(factors)) END;
    IF power._tiles IS NOT NULL THEN
        factor := pyquad._peaked_product(factors);
        known.tiles := 0::bigint || array_remove(factor._tiles, 0::bigint);
        known.sizes := pyquad._base_masses(power, known.tiles);
        whole := CASE cardinality(factors) WHEN 1 THEN 1 ELSE known.sizes[1] END;
        factor := pyquad._unit_factor(factor, pyquad._integral(factor._tiles, factor._heights, known, 0) / whole);
    END IF;
    IF factor._tiles IS NULL THEN
        RETURN pyquad._with_axes(pyquad._normalised(pyquad._peaked_product(factors, pyquad._bare_base(d))));
    END IF;
    power._levels := pyquad._scaled(power._levels, 1 / whole);
    RETURN pyquad._with_axes(pyquad._on_base(power, factor));
END $$;

-- The normalised product. A NULL operand gives NULL.
CREATE OR REPLACE FUNCTION pyquad._product(operands pyquad.density[]) RETURNS pyquad.density
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS $$
DECLARE
    first constant pyquad.density := operands[1];
    on_one_base boolean := pyquad._has_base(first);
    factors pyquad.density[];
    d pyquad.density;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_product(operands);
    END IF;
    FOREACH d IN ARRAY operands LOOP
        IF d._tiles IS NULL THEN
            RETURN NULL;
        ELSIF on_one_base THEN
            on_one_base := factors IS NULL OR pyquad._same_base(first, d);
            factors := factors || pyquad._factor(d);
        END IF;
    END LOOP;
    IF on_one_base THEN
        RETURN pyquad._product_on_base(first, factors);
    END IF;
    RETURN pyquad._with_axes(pyquad._normalised(
        pyquad._peaked_product(ARRAY(SELECT pyquad._flat(operand) FROM unnest(operands) AS operand))));
END $$;

CREATE OR REPLACE FUNCTION pyquad.union(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._sum(ARRAY[a, b]);
COMMENT ON FUNCTION pyquad.union(pyquad.density, pyquad.density) IS
    'The sum weighted by the totals, which equals pooling the events.';

CREATE OR REPLACE FUNCTION pyquad.union(a pyquad.density, b pyquad.density, weight_a float8, weight_b float8)
RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._sum(ARRAY[a, b], ARRAY[weight_a, weight_b]);
COMMENT ON FUNCTION pyquad.union(pyquad.density, pyquad.density, float8, float8) IS
    'The weighted sum. Its total is the sum of the weights.';

CREATE OR REPLACE FUNCTION pyquad.intersection(a pyquad.density, b pyquad.density) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
RETURN pyquad._product(ARRAY[a, b]);
COMMENT ON FUNCTION pyquad.intersection(pyquad.density, pyquad.density) IS
    'The normalised product. It has no total. Disjoint operands give the empty density.';
