-- Uniting and intersecting stored densities without their base
--
-- Densities on one base of one collection are combined by their factors. The result names the base, so
-- a question about it reads only the pages that it needs. Anything else becomes a whole value.

CREATE OR REPLACE FUNCTION pyquad._as_factored(d pyquad.density) RETURNS pyquad._factored
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN ROW(d, NULL, NULL, false, '{}');

-- The weighted sum of the own tiles of some stored densities, without its steps. Memory follows the
-- distinct tiles.
CREATE OR REPLACE FUNCTION pyquad._sum_of_own(home text, ids bigint[], weights float8[], scale float8)
RETURNS pyquad._measure
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    terms refcursor;
BEGIN
    IF pyquad.has_native() THEN
        OPEN terms NO SCROLL FOR
            SELECT t.*, weight FROM unnest(ids, weights) AS operand (id, weight),
                LATERAL (SELECT t.tiles, t.heights FROM pyquad.packed_tiles t
                         WHERE collection = home AND density_id = id OFFSET 0) AS t;
        RETURN pg_catalog._pyquad_sum_of_rows(terms, scale);
    END IF;
    RETURN (coalesce(array_agg(key), '{}'), coalesce(array_agg(pyquad._times(height, scale)), '{}'))::pyquad._measure
    FROM (SELECT key, sum(pyquad._times(height, weight)) AS height
          FROM unnest(ids, weights) AS operand (id, weight),
              LATERAL (SELECT unnest(t.tiles), unnest(t.heights) FROM pyquad.packed_tiles t
                       WHERE collection = home AND density_id = id) AS term (key, height)
          GROUP BY key ORDER BY key) AS tile
    WHERE height <> 0;
END $$;

-- The tiles of a product, with repeats, and without laying it out. A tile of one times a tile of
-- the other is the smaller of the two, so each tile takes the other's heights around it.
CREATE OR REPLACE FUNCTION pyquad._product_terms(a pyquad.density, b pyquad.density) RETURNS pyquad._measure
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN (a._tiles || b._tiles, pyquad._times_around(a._tiles, a._heights, b)
        || pyquad._times_around(ARRAY(SELECT unnest(b._tiles) - 1), b._heights, a)  -- equal tiles count once
    )::pyquad._measure;
END $$;

-- The weighted union of some densities of a collection, as one for each base. Those of one parent are
-- added up first, so each parent is multiplied in once.
CREATE OR REPLACE FUNCTION pyquad._unions_by_base(home text, ids bigint[], weights float8[])
RETURNS SETOF pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off AS $$
DECLARE
    family record;
    own pyquad._measure;
    terms pyquad._terms;
    sources bigint[] := '{}';
BEGIN
    FOR family IN
        -- The size tells an empty density without unpacking it.
        SELECT base, parent, array_agg(id) AS ids, array_agg(weight) AS weights,
               sum(sum(weight)) OVER (PARTITION BY base) AS whole,
               rank() OVER (PARTITION BY base ORDER BY parent DESC) = 1 AS is_last
        FROM (SELECT id, weight, base, parent
              FROM unnest(ids, weights) AS operand (id, weight),
                  LATERAL (SELECT base, parent, pg_column_size(tiles) AS size FROM pyquad.packed_tiles
                           WHERE collection = home AND density_id = id OFFSET 0) AS stored
              WHERE pyquad._required_total(coalesce(weight, 'NaN')) > 0 AND size > pg_column_size('{}'::bigint[])
              OFFSET 0) AS operand
        GROUP BY base, parent ORDER BY base, parent
    LOOP
        own := pyquad._sum_of_own(home, family.ids, family.weights, 1 / greatest(family.whole, 1e-200));
        sources := sources || array_remove(family.ids || family.parent, NULL);
        IF family.parent IS NOT NULL THEN
            own := pyquad._product_terms(
                pyquad._stored_parent(home, family.parent),
                pyquad._from_heights(own.tiles, own.sizes, NULL, checked => false));
        END IF;
        IF family.parent IS NOT NULL OR terms.tiles IS NOT NULL THEN
            terms := pyquad._more_terms(terms, own.tiles, own.sizes);
            CONTINUE WHEN NOT family.is_last;
            own := pyquad._merged(terms.tiles, terms.heights);
            terms := NULL;
        END IF;
        RETURN NEXT (pyquad._from_heights(own.tiles, own.sizes, family.whole, checked => false),
                     home, family.base, false, sources)::pyquad._factored;
        sources := '{}';
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pyquad._union_of_ids(collections text[], ids bigint[], weights float8[])
RETURNS pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    parts constant pyquad._factored[] := ARRAY(
        SELECT part
        FROM (SELECT collection, array_agg(id) AS ids, array_agg(weight) AS weights
              FROM unnest(collections, ids, weights) AS operand (collection, id, weight)
              GROUP BY 1 ORDER BY 1) AS o,
            pyquad._unions_by_base(o.collection, o.ids, o.weights) AS part);
BEGIN
    PERFORM pyquad._union_scale(sum((factor)._total)) FROM unnest(parts);
    RETURN CASE cardinality(parts)
        WHEN 0 THEN pyquad._as_factored(pyquad._empty(0))
        WHEN 1 THEN parts[1]
        ELSE pyquad._as_factored(pyquad._sum(
            ARRAY(SELECT pyquad._with_base(part) FROM unnest(parts) AS part),
            ARRAY(SELECT (factor)._total FROM unnest(parts)))) END;
END $$;

CREATE OR REPLACE FUNCTION pyquad._factored_members(collection text, labels jsonb) RETURNS pyquad._factored
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    operands record;
BEGIN
    SELECT array_agg(m.collection) AS collections, array_agg(id) AS ids, array_agg(total) AS totals
    INTO operands
    FROM (SELECT m.collection, id, total FROM pyquad.members(collection, labels) m ORDER BY id) AS m;
    IF operands.ids IS NULL AND collection IS NOT NULL THEN
        RAISE no_data_found USING
            MESSAGE = format('No density of %L has the labels %s.', collection, labels);
    END IF;
    RETURN pyquad._union_of_ids(operands.collections, operands.ids, operands.totals);
END $$;

-- Without weights, the totals serve. A NULL name is skipped.
CREATE OR REPLACE FUNCTION pyquad._factored_union(names text[], weights float8[]) RETURNS pyquad._factored
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    a record;
    b record;
    factor pyquad.density;
BEGIN
    -- The kernel unites two in less time than it takes to sort them by their parents.
    IF pyquad.has_native() AND cardinality(names) = 2
        AND split_part(names[1], '/', 1) = split_part(names[2], '/', 1)
    THEN
        a := pyquad._stored_own(names[1], for_mass => true);
        b := pyquad._stored_own(names[2], for_mass => true);
        IF a.base IS NOT DISTINCT FROM b.base AND num_nonnulls(a.parent, b.parent) = 0 THEN
            factor := pg_catalog._pyquad_sum(ARRAY[a.own, b.own], coalesce(weights, '{}'));
        END IF;
        IF cardinality(factor._tiles) > 0 THEN
            RETURN (factor, split_part(names[1], '/', 1), a.base, false, ARRAY[a.density_id, b.density_id])::pyquad._factored;
        END IF;
    END IF;
    RETURN pyquad._union_of_ids(
        array_agg(collection), array_agg(id), array_agg(coalesce(pyquad._checked_weight(weight, 'weight'), total)))
    FROM unnest(names, weights) AS operand (wanted, weight), pyquad._row_of(wanted) WHERE wanted IS NOT NULL;
END $$;

-- The product of two on one base stands on its square, whose masses in their tiles are stored.
CREATE OR REPLACE FUNCTION pyquad._factored_product(names text[]) RETURNS pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    operands constant pyquad._factored[] := ARRAY(
        SELECT pyquad._factored_name(name) FROM unnest(array_remove(names, NULL)) AS name);
    factors constant pyquad.density[] := ARRAY(SELECT factor FROM unnest(operands));
    f pyquad._factored := operands[1];
    square_scale float8;
BEGIN
    IF EXISTS (SELECT FROM unnest(operands) WHERE base IS DISTINCT FROM f.base) THEN
        RETURN pyquad._as_factored(pyquad._product(
            ARRAY(SELECT pyquad._flat(pyquad._with_base(operand)) FROM unnest(operands) AS operand)));
    ELSIF f.base IS NULL THEN
        RETURN pyquad._as_factored(pyquad._product(nullif(factors, '{}')));
    ELSIF cardinality(operands) = 2 AND (operands[2]).collection = f.collection THEN
        SELECT p.square_scale ^ 2 INTO square_scale
        FROM pyquad.packed_parents p WHERE p.collection = f.collection AND id = f.base;
        f := (pyquad._peaked_product(factors), f.collection, f.base, true, f.sources || (operands[2]).sources);
        f.factor := pyquad._unit_factor(f.factor, square_scale * pyquad._integral(
            (f.factor)._tiles, (f.factor)._heights, pyquad._sizes_of(f.collection, f.sources, true), 0), square_scale);
        IF (f.factor)._tiles IS NOT NULL THEN
            RETURN f;
        END IF;
    END IF;
    RETURN pyquad._as_factored(pyquad._product_on_base(
        pyquad._on_stored_base(f.collection, f.base, pyquad._empty(NULL)), factors));
END $$;

-- The density that a query stands for: {"name": ...}, {"union": [...]} with or without "weights",
-- {"intersection": [...]}, or {"collection": ...} with or without "labels".
CREATE OR REPLACE FUNCTION pyquad._factored_query(query jsonb, for_mass boolean DEFAULT false)
RETURNS pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    kind constant text := pyquad._query_kind(query);
    weights constant jsonb := nullif(query -> 'weights', 'null');
    names text[];
BEGIN
    IF kind = 'name' THEN
        RETURN pyquad._factored_name(query ->> 'name', for_mass);
    ELSIF kind = 'collection' THEN
        RETURN pyquad._factored_members(query ->> 'collection', coalesce(nullif(query -> 'labels', 'null'), '{}'));
    ELSIF NOT pyquad._is_list_of(query -> kind, 'string') THEN
        PERFORM pyquad._refuse('A union or an intersection is a JSON list of names, such as ["a", "b"].');
    ELSIF weights IS NOT NULL AND (kind <> 'union' OR NOT pyquad._is_list_of(weights, 'number')
        OR jsonb_array_length('[]' || weights) <> jsonb_array_length(query -> kind))
    THEN
        PERFORM pyquad._refuse('"weights" goes with "union", and has a number for each name.');
    END IF;
    names := ARRAY(SELECT jsonb_array_elements_text(query -> kind));
    IF kind = 'intersection' THEN
        RETURN pyquad._factored_product(names);
    END IF;
    RETURN pyquad._factored_union(names, nullif(ARRAY(SELECT jsonb_array_elements(weights)::float8), '{}'));
END $$;

-- Whether some JSON is a list of one or more values of one type.
CREATE OR REPLACE FUNCTION pyquad._is_list_of(items jsonb, type text) RETURNS boolean
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(items) = 'array' THEN (
    SELECT coalesce(bool_and(jsonb_typeof(item) = type), false) FROM jsonb_array_elements(items) AS item) ELSE false END;

-- The same as a whole value, without its axes.
CREATE OR REPLACE FUNCTION pyquad._queried_density(query jsonb) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 10000 AS $$
BEGIN
    RETURN pyquad._with_base(pyquad._factored_query(query));
END $$;

-- The values of a query's density at some points, and its total.
CREATE OR REPLACE FUNCTION pyquad._queried_values(
    query jsonb, lons float8[], lats float8[], OUT levels float8[], OUT total float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    f constant pyquad._factored := pyquad._factored_query(query);
    cells constant float8[] := pyquad._cells(lons, lats);
    d pyquad.density := f.factor;
BEGIN
    IF f.base IS NOT NULL THEN
        d := pyquad._on_base(pyquad._base_at(f.collection, f.base, cells, f.is_squared), d);
    END IF;
    total := d._total;
    levels := ARRAY(
        SELECT d._levels[width_bucket(cell, d._edges)] * coalesce(d._levels[pyquad._base_step(d, cell)], 1)
        FROM (SELECT unnest(cells)) AS point (cell));
END $$;

CREATE OR REPLACE FUNCTION pyquad.value(d jsonb, lon float8, lat float8) RETURNS float8
LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 10000
RETURN (pyquad._queried_values(d, ARRAY[lon], ARRAY[lat])).levels[1];
COMMENT ON FUNCTION pyquad.value(jsonb, float8, float8) IS
    'The value of a combination of stored densities: {"union": ["a", "b"]}, with "weights" if you like, '
    '{"intersection": ["a", "b"]}, or {"collection": "c", "labels": {...}}. It reads only the part of '
    'their base that it needs.';

-- What the client needs to fetch a query's density: its factor, and its base unless the client has one
-- of that digest already.
CREATE OR REPLACE FUNCTION pyquad._fetched(
    query jsonb, known bigint[], OUT factor pyquad.density, OUT digest bigint, OUT base pyquad.density)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    f constant pyquad._factored := pyquad._factored_query(query);
BEGIN
    factor := CASE WHEN f.is_squared THEN pyquad._with_base(f) ELSE f.factor END;
    IF f.base IS NOT NULL AND NOT f.is_squared THEN
        digest := pyquad._digest_of(f.collection, f.base);
        base := CASE WHEN digest <> ALL (known) THEN pyquad._stored_parent(f.collection, f.base) END;
    END IF;
END $$;
