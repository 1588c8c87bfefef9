-- Union and intersection of many densities
--
-- The forms by name and the aggregates. Each gives a whole value, with its base.

CREATE OR REPLACE FUNCTION pyquad._union_of(collection text, labels jsonb) RETURNS pyquad.density
LANGUAGE plpgsql STABLE PARALLEL SAFE COST 100000 AS $$
BEGIN
    RETURN pyquad._with_axes(pyquad._with_base(pyquad._factored_members(collection, labels)));
END $$;

CREATE OR REPLACE FUNCTION pyquad.union_of(collection text, labels jsonb DEFAULT '{}') RETURNS pyquad.density
LANGUAGE sql VOLATILE PARALLEL SAFE COST 100000  -- as get is
RETURN pyquad._union_of(collection, labels);
COMMENT ON FUNCTION pyquad.union_of IS
    'The union of the densities of a collection that have these labels, as members takes them. '
    'It is the fastest way to unite many.';

CREATE OR REPLACE FUNCTION pyquad._union_of_names(names text[]) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._with_axes(pyquad._with_base(pyquad._factored_union(names, NULL)));
END $$;

CREATE OR REPLACE FUNCTION pyquad._weighted_union(names text[], weights float8[]) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._with_axes(pyquad._with_base(pyquad._factored_union(names, weights)));
END $$;

CREATE OR REPLACE FUNCTION pyquad.union(a text, b text) RETURNS pyquad.density
LANGUAGE sql VOLATILE PARALLEL SAFE COST 10000
RETURN CASE WHEN a || b IS NOT NULL THEN pyquad._union_of_names(ARRAY[a, b]) END;
COMMENT ON FUNCTION pyquad.union(text, text) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.union(a text, b text, weight_a float8, weight_b float8) RETURNS pyquad.density
LANGUAGE sql VOLATILE PARALLEL SAFE COST 10000
RETURN CASE WHEN num_nulls(a, b, weight_a, weight_b) = 0
    THEN pyquad._weighted_union(ARRAY[a, b], ARRAY[weight_a, weight_b]) END;
COMMENT ON FUNCTION pyquad.union(text, text, float8, float8) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE AGGREGATE pyquad.union_agg(d text) (
    sfunc = array_append, stype = text[], finalfunc = pyquad._union_of_names, parallel = safe);
COMMENT ON AGGREGATE pyquad.union_agg(text) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad._add_term(terms pyquad._terms, d pyquad.density) RETURNS pyquad._terms
LANGUAGE sql STABLE PARALLEL SAFE
RETURN pyquad._add_term(terms, d, pyquad._required_total((d)._total));

CREATE OR REPLACE AGGREGATE pyquad.union_agg(d pyquad.density) (
    sfunc = pyquad._add_term, stype = pyquad._terms, finalfunc = pyquad._from_terms, parallel = safe);
COMMENT ON AGGREGATE pyquad.union_agg(pyquad.density) IS
    'The union of many, weighted by their totals. Like every aggregate, it skips NULL.';

CREATE OR REPLACE AGGREGATE pyquad.union_agg(d pyquad.density, weight float8) (
    sfunc = pyquad._add_term, stype = pyquad._terms, finalfunc = pyquad._from_terms, parallel = safe);
COMMENT ON AGGREGATE pyquad.union_agg(pyquad.density, float8) IS 'The weighted union of many.';

-- The names and their weights, in turn. The setting keeps every digit of a weight.
CREATE OR REPLACE FUNCTION pyquad._add_name(entries text[], name text, weight float8) RETURNS text[]
LANGUAGE sql STABLE STRICT PARALLEL SAFE SET extra_float_digits = 3
RETURN entries || ARRAY[[name, weight::text]];

CREATE OR REPLACE FUNCTION pyquad._union_of_entries(entries text[]) RETURNS pyquad.density
LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN pyquad._weighted_union(ARRAY(SELECT unnest(entries[:][1:1])), ARRAY(SELECT unnest(entries[:][2:2])::float8));

CREATE OR REPLACE AGGREGATE pyquad.union_agg(d text, weight float8) (
    sfunc = pyquad._add_name, stype = text[], initcond = '{}', finalfunc = pyquad._union_of_entries, parallel = safe);
COMMENT ON AGGREGATE pyquad.union_agg(text, float8) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad._product_of_present(operands pyquad.density[]) RETURNS pyquad.density
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN (SELECT pyquad._product(array_agg(d)) FROM unnest(operands) AS d WHERE _tiles IS NOT NULL);

CREATE OR REPLACE FUNCTION pyquad._product_of_names(names text[]) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._with_axes(pyquad._with_base(pyquad._factored_product(names)));
END $$;

CREATE OR REPLACE FUNCTION pyquad.intersection(a text, b text) RETURNS pyquad.density
LANGUAGE sql VOLATILE PARALLEL SAFE COST 10000
RETURN CASE WHEN a || b IS NOT NULL THEN pyquad._product_of_names(ARRAY[a, b]) END;
COMMENT ON FUNCTION pyquad.intersection(text, text) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE AGGREGATE pyquad.intersection_agg(d pyquad.density) (
    sfunc = array_append, stype = pyquad.density[], finalfunc = pyquad._product_of_present,
    parallel = safe);
COMMENT ON AGGREGATE pyquad.intersection_agg(pyquad.density) IS
    'The intersection of many, in any order the same. The operands are held in memory, which '
    'limits them to about ten million tiles in all.';

CREATE OR REPLACE AGGREGATE pyquad.intersection_agg(d text) (
    sfunc = array_append, stype = text[], finalfunc = pyquad._product_of_names, parallel = safe);
COMMENT ON AGGREGATE pyquad.intersection_agg(text) IS 'The same, for a stored density''s name.';
