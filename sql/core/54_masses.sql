-- Masses of stored densities
--
-- A region is measured once on all the tiles that multiply one base, however many densities have each.
-- Of the base, only the pages on the region's outline are read.

-- Those of a base's pages that meet a box, by their positions, and whether each is all inside.
CREATE OR REPLACE FUNCTION pyquad._pages_in_box(pages bigint[], west float8, east float8, top float8, bottom float8)
RETURNS TABLE (page integer, is_inside boolean)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 30
BEGIN ATOMIC
    SELECT page, pyquad._in_box(u, v, side, west, east, top, bottom)
    FROM (SELECT page, pyquad._gather(pages[page] >> 5) / 2 ^ 26, pyquad._gather(pages[page] >> 6) / 2 ^ 26,
                 pyquad._side(pyquad._zoom(pages[page]))
          FROM (SELECT generate_series(
              width_bucket((pyquad._nearest_cell(CASE WHEN east > 1 THEN 0 ELSE west END, top) << 5) | 31, pages),
              width_bucket((pyquad._nearest_cell(east, bottom) << 5) | 31, pages))) AS between_corners (page)
          OFFSET 0) AS square (page, u, v, side)
    WHERE pyquad._meets_box(u, v, side, west, east, top, bottom);
END;

-- The measure of a box on some tiles of a stored base, or of none, given the base's mass in each.
CREATE OR REPLACE FUNCTION pyquad._stored_box_measure(
    home text, base bigint, is_squared boolean, known pyquad._measure,
    west float8, east float8, top float8, bottom float8)
RETURNS pyquad._measure
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    listed constant pyquad._measure := (pyquad._base_pages(home, base), NULL);
    d pyquad.density := pyquad._empty(NULL);
BEGIN
    IF base IS NOT NULL THEN
        d := pyquad._base_on(home, base, coalesce(array_agg(page) FILTER (WHERE NOT is_inside), '{}'),
                             coalesce(array_agg(page) FILTER (WHERE is_inside), '{}'), is_squared)
            FROM pyquad._pages_in_box(listed.tiles, west, east, top, bottom);
    END IF;
    d._tiles := known.tiles;
    RETURN pyquad._box_measure(d, known.sizes, west, east, top, bottom);
END $$;

-- The mass of a box in world coordinates under a query's density.
CREATE OR REPLACE FUNCTION pyquad._queried_box_mass(query jsonb, west float8, east float8, top float8, bottom float8)
RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    f constant pyquad._factored := pyquad._factored_query(query, for_mass => true);
    factor constant pyquad.density := f.factor;
BEGIN
    IF f.base IS NULL THEN
        RETURN pyquad._world_mass(factor, west, east, top, bottom);
    END IF;
    RETURN pyquad._mass_by(factor._tiles, factor._heights, pyquad._stored_box_measure(
        f.collection, f.base, f.is_squared, pyquad._sizes_of(f.collection, f.sources, f.is_squared),
        west, east, top, bottom), pyquad._rounding());
END $$;

-- The query for a name, or NULL.
CREATE OR REPLACE FUNCTION pyquad._named(name text) RETURNS jsonb
LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN jsonb_build_object('name', name);

CREATE OR REPLACE FUNCTION pyquad.mass(d jsonb, west float8, south float8, east float8, north float8) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 10000 AS $$
DECLARE
    box constant record := pyquad._world_box(west, south, east, north);
BEGIN
    RETURN pyquad._queried_box_mass(d, box.u1, box.u2, box.v1, box.v2);
END $$;
COMMENT ON FUNCTION pyquad.mass(jsonb, float8, float8, float8, float8) IS
    'The mass of a combination of stored densities, in the JSON that value takes.';

CREATE OR REPLACE FUNCTION pyquad.mass(d text, west float8, south float8, east float8, north float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad.mass(pyquad._named(d), west, south, east, north);
COMMENT ON FUNCTION pyquad.mass(text, float8, float8, float8, float8) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad._queried_tile_mass(query jsonb, z integer, x integer, y integer) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    side constant float8 := pyquad._side(pyquad._zoom(pyquad._key(z, x, y)));
BEGIN
    RETURN pyquad._queried_box_mass(query, x * side, (x + 1) * side, y * side, (y + 1) * side);
END $$;

CREATE OR REPLACE FUNCTION pyquad.tile_mass(d text, z integer, x integer, y integer) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad._queried_tile_mass(pyquad._named(d), z, x, y);
COMMENT ON FUNCTION pyquad.tile_mass(text, integer, integer, integer) IS 'The same, for a stored density''s name.';

-- The masses of some factors on one base, in their order, under each of some measures in turn. The
-- cursor's rows are (id, parent or 0, tiles, heights), and begin with the parents'.
--
-- Under a parent, a tile's size is its own times the parent's heights around it, plus the sizes of the
-- parent's tiles within it times their heights. Those are its terms, the same in every region.
CREATE OR REPLACE FUNCTION pyquad._masses_under(factors refcursor, measures pyquad._measure[], rounding float8)
RETURNS TABLE (masses float8[])
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_mergejoin = off AS $$
DECLARE
    regions refcursor;
    one record;
    parents bigint[] := '{0}';
    above pyquad.density[] := ARRAY[pyquad._from_heights('{0}', '{1}', NULL, checked => false)];
    families integer[] := '{}';
    lists pyquad._measure[] := '{}';
BEGIN
    IF pyquad.has_native() THEN
        OPEN regions NO SCROLL FOR SELECT (measure).* FROM (SELECT unnest(measures)) AS m (measure);
        RETURN QUERY SELECT * FROM pg_catalog._pyquad_masses_under(factors, regions, rounding);
        RETURN;
    END IF;
    LOOP
        FETCH factors INTO one;
        EXIT WHEN NOT FOUND;
        IF one.id < 0 THEN
            parents := parents || one.id;
            above := above || pyquad._from_heights(one.tiles, one.heights, NULL, checked => false);
        ELSE
            families := families || array_position(parents, one.parent);
            lists := lists || (one.tiles, one.heights)::pyquad._measure;
        END IF;
    END LOOP;
    CLOSE factors;
    RETURN QUERY
    WITH measured AS MATERIALIZED (
        SELECT region, unnest(tiles) AS key, unnest(sizes) AS size
        FROM unnest(measures) WITH ORDINALITY AS m (tiles, sizes, region)
    ), own AS MATERIALIZED (
        SELECT * FROM (SELECT member, families[member] AS family, unnest(tiles) AS key, unnest(sizes) AS height
                       FROM unnest(lists) WITH ORDINALITY AS l (tiles, sizes, member)) AS tile
        WHERE (key IN (SELECT key FROM measured)) IS TRUE
    ), term AS MATERIALIZED (
        SELECT family, key AS tile, unnest(key || _tiles[first:last]) AS key, unnest(around || _heights[first:last]) AS weight
        FROM (SELECT family, array_agg(DISTINCT key) FROM own GROUP BY family) AS wanted (family, keys),
            unnest(ARRAY[above[family]]) AS parent,
            unnest(keys, pyquad._times_around(keys, array_fill(1::float8, ARRAY[cardinality(keys)]), parent))
                AS tile (key, around),
            LATERAL (SELECT width_bucket(key, _tiles) + 1, width_bucket(pyquad._last_key(key), _tiles)) AS run (first, last)
    ), weighted AS MATERIALIZED (
        SELECT region, family, tile AS key, sum(pyquad._times(weight, size)) AS size
        FROM measured FULL JOIN term USING (key) GROUP BY 1, 2, 3
    ), summed AS (
        SELECT region, member, least(pyquad._settled_mass(sum(mass), sum(abs(mass)), rounding), 1) AS mass
        FROM (SELECT region, member, pyquad._times(height, size) FROM weighted FULL JOIN own USING (family, key)
              OFFSET 0) AS part (region, member, mass)
        GROUP BY region, member)
    SELECT array_agg(coalesce(mass, 0) ORDER BY member)
    FROM (SELECT * FROM generate_series(1, cardinality(measures)::bigint) AS region,
                        generate_series(1, cardinality(lists)::bigint) AS member) AS wanted
    LEFT JOIN summed USING (region, member)
    GROUP BY region ORDER BY region;
END $$;

-- The densities of a collection that have some labels, in a row for each base. Each row's are in the
-- order of their names, and `parents` are theirs.
CREATE OR REPLACE FUNCTION pyquad._members_by_base(home text, wanted jsonb)
RETURNS TABLE (base bigint, parents bigint[], ids bigint[], names text[], labels jsonb[], totals float8[])
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    chosen constant pyquad.densities[] := ARRAY(
        SELECT (m.id, m.name, NULL, m.labels, m.total, NULL, NULL)::pyquad.densities
        FROM pyquad.members(home, wanted) AS m);
BEGIN
    FOR base, parents, ids, names, labels, totals IN
        SELECT m.base, array_remove(array_agg(DISTINCT parent), NULL),
               array_agg(id ORDER BY name), array_agg(name ORDER BY name),
               array_agg(m.labels ORDER BY name), array_agg(total ORDER BY name)
        FROM (SELECT m.*, t.* FROM unnest(chosen) AS m, LATERAL (
                  SELECT t.base, t.parent FROM pyquad.packed_tiles t
                  WHERE t.collection = home AND density_id = m.id OFFSET 0) AS t) AS m
        GROUP BY m.base ORDER BY m.base
    LOOP
        IF parents <> '{}' AND cardinality(parents) > (
            SELECT count(*) FROM pyquad.packed_parents WHERE collection = home AND id = ANY (parents))
        THEN
            PERFORM pyquad._missing_part(home);
        END IF;
        RETURN NEXT;
    END LOOP;
END $$;

-- _masses_under for stored densities and their parents.
CREATE OR REPLACE FUNCTION pyquad._stored_masses_under(
    home text, ids bigint[], parents bigint[], measures pyquad._measure[], rounding float8)
RETURNS TABLE (masses float8[])
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    factors refcursor;
BEGIN
    OPEN factors NO SCROLL FOR
        SELECT wanted AS id, coalesce(parent, 0) AS parent, tiles, heights
        FROM unnest(parents || ids) AS wanted, LATERAL (
            SELECT parent, tiles, heights FROM pyquad.packed_tiles
            WHERE wanted > 0 AND collection = home AND density_id = wanted
            UNION ALL
            SELECT NULL, tiles, heights FROM pyquad.packed_parents
            WHERE wanted < 0 AND collection = home AND id = wanted OFFSET 0) AS factor;
    RETURN QUERY SELECT * FROM pyquad._masses_under(factors, measures, rounding);
END $$;

CREATE OR REPLACE FUNCTION pyquad.masses(
    collection text, west float8, south float8, east float8, north float8,
    labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.share
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off AS $$
DECLARE
    box constant record := pyquad._world_box(west, south, east, north);
BEGIN
    IF num_nulls(west, south, east, north) > 0 THEN
        RETURN;
    END IF;
    RETURN QUERY
    SELECT name, its_labels, mass, mass * total
    FROM (SELECT unnest(m.names), unnest(m.labels), unnest(m.totals), unnest(under.masses)
          FROM pyquad._members_by_base(collection, masses.labels) AS m,
              pyquad._stored_masses_under(collection, m.ids, m.parents, ARRAY[pyquad._stored_box_measure(
                  collection, m.base, false, pyquad._sizes_of(collection, m.parents || m.ids, false),
                  box.u1, box.u2, box.v1, box.v2)], pyquad._rounding()) AS under) AS share (name, its_labels, total, mass)
    ORDER BY name;
END $$;
COMMENT ON FUNCTION pyquad.masses(text, float8, float8, float8, float8, jsonb) IS
    'The mass of one box under every density of a collection that has these labels.';
