-- What map tiles are made from

-- The names that a map's query lists under one key.
CREATE OR REPLACE FUNCTION pyquad._operands(names jsonb) RETURNS text[]
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF jsonb_typeof(names) <> 'array' OR jsonb_array_length('[]' || names) NOT BETWEEN 1 AND 100
        OR names @? 'strict $[*] ? (@.type() != "string")'
    THEN
        PERFORM pyquad._refuse(
            'A union or an intersection is a JSON list of 1 to 100 names, such as ["a", "b"].');
    END IF;
    RETURN ARRAY(SELECT jsonb_array_elements_text(names));
END $$;

-- Which kind of query this is. Other keys are ignored: tile servers pass on the whole URL's.
CREATE OR REPLACE FUNCTION pyquad._query_kind(query jsonb) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    kinds constant text[] := ARRAY(
        SELECT kind FROM unnest('{name,union,intersection,collection}'::text[]) AS kind
        WHERE query ->> kind IS NOT NULL);
BEGIN
    IF cardinality(kinds) <> 1 THEN
        PERFORM pyquad._refuse(
            'A map''s query has exactly one of "name", "union", "intersection" and "collection".');
    ELSIF query ->> 'labels' IS NOT NULL AND kinds[1] <> 'collection' THEN
        PERFORM pyquad._refuse('In a map''s query, "labels" goes with "collection".');
    END IF;
    RETURN kinds[1];
END $$;

-- How many zooms a vector tile's smallest squares lie below it. Tile servers may pass it as text.
CREATE OR REPLACE FUNCTION pyquad._detail(query jsonb) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    detail constant text := coalesce(query ->> 'detail', '7');
BEGIN
    IF detail !~ '^[0-7]$' THEN
        PERFORM pyquad._refuse('In a map''s query, "detail" is a whole number from 0 to 7.');
    END IF;
    RETURN detail::integer;
END $$;

-- The total of a query's density, and steps that include those on a tile. Of a stored density and
-- its parents, only the rows that reach the tile are read.
CREATE OR REPLACE FUNCTION pyquad._steps_around(query jsonb, tile bigint) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    kind constant text := pyquad._query_kind(query);
    stored pyquad.densities;
    steps pyquad.density;
    parents bigint[];
BEGIN
    IF kind <> 'name' THEN
        PERFORM pyquad._operands(query -> kind) WHERE kind <> 'collection';  -- which limits them
        RETURN pyquad._flat_steps(pyquad._queried_density(query), tile);
    END IF;
    stored := pyquad._row_of(query ->> 'name');
    steps := pyquad._stored_steps(stored.collection, stored.id, tile);
    steps._total := coalesce(stored.total, 'NaN');
    SELECT array_remove(ARRAY[parent, base], NULL) INTO parents
    FROM pyquad.packed_tiles WHERE collection = stored.collection AND density_id = stored.id;
    FOR link IN 1 .. cardinality(parents) LOOP
        steps := pyquad._multiplied_steps(
            pyquad._stored_steps(stored.collection, parents[link], tile), steps);
    END LOOP;
    RETURN steps;
END $$;

-- Disjoint pieces within a tile, none finer than a zoom. Finer ones are averaged over the ground
-- of their tile at that zoom, which keeps their mass.
CREATE OR REPLACE FUNCTION pyquad._coarse_pieces(edges float8[], levels float8[], tile bigint, zoom integer)
RETURNS TABLE (key bigint, value float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1000
BEGIN ATOMIC
    WITH piece (key, value) AS MATERIALIZED (
        SELECT unnest(pyquad._cut_into_tiles(
                   greatest(edge::bigint, tile >> 5),
                   least(next_edge::bigint, pyquad._end_cell(tile)))), level
        FROM (SELECT unnest(edges), unnest(edges[2:]), unnest(levels))
            AS step (edge, next_edge, level)
        WHERE level > 0 AND edge::bigint < pyquad._end_cell(tile) AND next_edge::bigint > tile >> 5)
    SELECT key, value FROM piece WHERE pyquad._zoom(key) <= zoom
    UNION ALL
    SELECT ancestor, mass / pyquad._area(ancestor)
    FROM (SELECT key >> (57 - 2 * zoom) << (57 - 2 * zoom) | zoom, sum(value * pyquad._area(key))
          FROM piece WHERE pyquad._zoom(key) > zoom GROUP BY 1 ORDER BY 1) AS pooled (ancestor, mass);
END;
