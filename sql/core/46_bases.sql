-- Reading a stored base: whole, in part, or only its masses in the factors' tiles

-- A factor on a stored base, or on its square, if there is one.
CREATE OR REPLACE FUNCTION pyquad._on_stored_base(
    collection text, base bigint, factor pyquad.density, is_squared boolean DEFAULT false)
RETURNS pyquad.density
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    pages refcursor;
    about record;
    d pyquad.density;
BEGIN
    IF base IS NULL THEN
        RETURN factor;
    END IF;
    SELECT lon_bits, lat_bits, square_scale INTO about
    FROM pyquad.packed_parents p WHERE p.collection = _on_stored_base.collection AND id = _on_stored_base.base;
    OPEN pages NO SCROLL FOR
        SELECT page, edges, levels, tiles FROM pyquad.packed_steps p
        WHERE p.collection = _on_stored_base.collection AND density_id = _on_stored_base.base ORDER BY page;
    d := pyquad._joined_pages(pages, true);
    IF about.lon_bits IS NULL OR d._edges IS NULL THEN
        PERFORM pyquad._missing_part(collection);
    ELSIF is_squared THEN
        d := pyquad._squared(d, about.square_scale);
        factor._heights := pyquad._scaled(factor._heights, about.square_scale ^ -2);
        factor._levels := pyquad._scaled(factor._levels, about.square_scale ^ -2);
    END IF;
    RETURN (d._tiles || factor._tiles, factor._heights, d._edges || factor._edges, d._levels || factor._levels,
            factor._total, '{}', about.lon_bits, '{}', about.lat_bits)::pyquad.density;
END $$;

CREATE OR REPLACE FUNCTION pyquad._digest_of(collection text, base bigint) RETURNS bigint
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    stored constant bigint := digest
        FROM pyquad.packed_parents p WHERE p.collection = _digest_of.collection AND id = _digest_of.base;
BEGIN
    IF stored IS NULL THEN
        PERFORM pyquad._missing_part(collection);
    END IF;
    RETURN stored;
END $$;

-- The keys of a base's pages, in order. Together they cover the map.
CREATE OR REPLACE FUNCTION pyquad._base_pages(collection text, base bigint) RETURNS bigint[]
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    keys constant bigint[] := pages
        FROM pyquad.packed_parents p WHERE p.collection = _base_pages.collection AND id = _base_pages.base;
BEGIN
    IF keys IS NULL THEN
        PERFORM pyquad._missing_part(collection);
    END IF;
    RETURN keys;
END $$;

-- The lowered steps of a base, or of its square, on some of its pages, given by their positions. Those
-- in `exact` are read. Those in `coarse` get their mean level, which keeps their mass.
CREATE OR REPLACE FUNCTION pyquad._base_on(
    collection text, base bigint, exact integer[], coarse integer[] DEFAULT '{}', is_squared boolean DEFAULT false)
RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    listed pyquad._measure;
    keys bigint[];
    known float8[];
    rows refcursor;
    d pyquad.density;
BEGIN
    SELECT pages, CASE WHEN coarse = '{}' THEN NULL WHEN is_squared THEN square_means ELSE means END INTO listed
    FROM pyquad.packed_parents p WHERE p.collection = _base_on.collection AND id = _base_on.base;
    IF NOT FOUND THEN
        PERFORM pyquad._missing_part(collection);
    END IF;
    SELECT array_agg(listed.tiles[position]), array_agg(level) INTO keys, known
    FROM (SELECT DISTINCT ON (position) *
          FROM (SELECT unnest(exact), NULL
                UNION ALL
                SELECT position, CASE WHEN is_squared THEN sqrt(listed.sizes[position]) ELSE listed.sizes[position] END
                FROM unnest(coarse) AS position) AS wanted (position, level)
          ORDER BY position, level NULLS FIRST) AS wanted;
    OPEN rows NO SCROLL FOR
        SELECT key AS page, coalesce(s.edges, ARRAY[(key >> 5)::float8]) AS edges,
               coalesce(s.levels, ARRAY[coalesce(level, pyquad._missing_part(_base_on.collection))]) AS levels,
               '{}'::bigint[] AS tiles
        FROM unnest(keys, known) AS wanted (key, level) LEFT JOIN LATERAL (
            SELECT * FROM pyquad.packed_steps s
            WHERE level IS NULL AND s.collection = _base_on.collection AND density_id = _base_on.base AND page = key
            OFFSET 0) AS s ON true;
    d := coalesce(pyquad._joined_pages(rows, true), pyquad._density('{}', '{}', ARRAY[-pyquad._base_depth()], '{0}', NULL));
    RETURN CASE WHEN is_squared THEN pyquad._squared(d) ELSE d END;
END $$;

-- The same on the pages that hold some cells. With several cells to a page, nearly all would be wanted.
CREATE OR REPLACE FUNCTION pyquad._base_at(collection text, base bigint, cells float8[], is_squared boolean DEFAULT false)
RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    listed constant pyquad._measure := (pyquad._base_pages(collection, base), NULL);
BEGIN
    RETURN pyquad._base_on(collection, base, is_squared => is_squared, exact => CASE
        WHEN cardinality(cells) > 8 * cardinality(listed.tiles) THEN ARRAY(SELECT generate_subscripts(listed.tiles, 1))
        ELSE ARRAY(SELECT DISTINCT width_bucket((unnest(cells)::bigint << 5) | 31, listed.tiles)) END);
END $$;

-- The mass of a stored base, or of its square, in each of some sorted tiles. Only the pages that hold a
-- smaller tile are read.
CREATE OR REPLACE FUNCTION pyquad._stored_masses(collection text, base bigint, keys bigint[], is_squared boolean)
RETURNS float8[]
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    listed constant pyquad._measure := (pyquad._base_pages(collection, base), NULL);
    exact constant integer[] := ARRAY(
        SELECT DISTINCT position FROM unnest(keys) AS key, width_bucket(key | 31, listed.tiles) AS position
        WHERE key > listed.tiles[position]);
BEGIN
    RETURN pyquad._base_masses(
        pyquad._base_on(collection, base, exact, ARRAY(SELECT generate_subscripts(listed.tiles, 1)), is_squared), keys);
END $$;

-- The distinct tiles in a cursor's rows (tiles, sizes), with their sizes.
CREATE OR REPLACE FUNCTION pyquad._distinct_sizes(rows refcursor) RETURNS pyquad._measure
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    one pyquad._measure;
    lists pyquad._measure[] := '{}';
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_distinct_sizes(rows);
    END IF;
    LOOP
        FETCH rows INTO one;
        EXIT WHEN NOT FOUND;
        lists := lists || one;
    END LOOP;
    CLOSE rows;
    IF cardinality(lists) = 1 THEN
        RETURN lists[1];
    END IF;
    RETURN (coalesce(array_agg(key), '{}'), coalesce(array_agg(size), '{}'))::pyquad._measure
    FROM (SELECT key, max(size) FROM (SELECT unnest(tiles), unnest(sizes) FROM unnest(lists)) AS tile (key, size)
          GROUP BY key ORDER BY key) AS tile (key, size);
END $$;

-- The distinct tiles of some stored densities and parents that are on one base, with the mass of the
-- base, or of its square, in each. Without a base, the sizes mean nothing.
CREATE OR REPLACE FUNCTION pyquad._sizes_of(home text, ids bigint[], is_squared boolean) RETURNS pyquad._measure
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    rows refcursor;
BEGIN
    OPEN rows NO SCROLL FOR
        SELECT tiles, coalesce(CASE WHEN is_squared THEN square_sizes ELSE sizes END, heights)
        FROM unnest(ids) AS wanted, LATERAL (
            SELECT tiles, heights, sizes, square_sizes FROM pyquad.packed_tiles
            WHERE wanted > 0 AND collection = home AND density_id = wanted
            UNION ALL
            SELECT tiles, heights, sizes, square_sizes FROM pyquad.packed_parents
            WHERE wanted < 0 AND collection = home AND id = wanted OFFSET 0) AS factor;
    RETURN pyquad._distinct_sizes(rows);
END $$;
