-- Reading stored densities
--
-- A statement names one collection on each of its tables, and calls no function that reads a table,
-- so that Citus can send it whole to one node.

-- Row-level security may hide a part of a density that it shows. The rest would give a wrong value.
CREATE OR REPLACE FUNCTION pyquad._missing_part(collection text) RETURNS float8
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RAISE object_not_in_prerequisite_state USING MESSAGE = format(
        'A part of a density of %L is hidden from this role, or lost: '
        'a policy must show or hide a collection in all four of its tables.', collection);
END $$;

-- The steps, and the tiles, in the rows (page, edges, levels, tiles) of a cursor, which come in order. A
-- base's are lowered. A step that began before a page is listed only if the pages so far have not
-- carried it there. NULL if there are no rows.
CREATE OR REPLACE FUNCTION pyquad._joined_pages(rows refcursor, is_base boolean) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    depth constant float8 := CASE WHEN is_base THEN pyquad._base_depth() ELSE 0 END;
    one record;
    pages pyquad.density[] := '{}';
    level float8 := 0;
    end_cell float8;
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_joined_pages(rows, is_base);
    END IF;
    LOOP
        FETCH rows INTO one;
        EXIT WHEN NOT FOUND;
        IF end_cell IS NULL AND one.page >> 5 > 0 THEN
            pages := pages || pyquad._empty(NULL);
        END IF;
        pages := pages || CASE WHEN one.edges[1] >= one.page >> 5 OR one.levels[1] <> level
            THEN pyquad._density(one.tiles, '{}', (one.page >> 5)::float8 || one.edges[2:], one.levels, NULL)
            ELSE pyquad._density(one.tiles, '{}', one.edges[2:], one.levels[2:], NULL) END;
        level := one.levels[cardinality(one.levels)];
        end_cell := pyquad._end_cell(one.page);
    END LOOP;
    CLOSE rows;
    IF end_cell IS NULL THEN
        RETURN NULL;
    ELSIF is_base OR level > 0 THEN
        pages := pages || pyquad._density('{}', '{}', ARRAY[end_cell], '{0}', NULL);
    END IF;
    RETURN pyquad._density(
        ARRAY(SELECT pyquad._lowered(unnest((page)._tiles)) FROM (SELECT unnest(pages)) AS p (page)), '{}',
        ARRAY(SELECT unnest((page)._edges) - depth FROM (SELECT unnest(pages)) AS p (page)),
        ARRAY(SELECT unnest((page)._levels) FROM (SELECT unnest(pages)) AS p (page)), NULL);
END $$;

-- The steps of a density's own tiles, or of a parent's, as far as they reach a tile.
CREATE OR REPLACE FUNCTION pyquad._stored_steps(collection text, id bigint, tile bigint) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    steps pyquad.density;
    first_page bigint;
    pages refcursor;
BEGIN
    IF tile > 0 THEN
        SELECT page INTO first_page FROM pyquad.packed_steps p
        WHERE p.collection = _stored_steps.collection AND density_id = id AND page <= tile | 31
        ORDER BY page DESC LIMIT 1;
    END IF;
    -- The page before the tile counts only if it reaches it.
    first_page := CASE WHEN pyquad._end_cell(first_page) > tile >> 5 THEN first_page ELSE tile END;
    OPEN pages NO SCROLL FOR
        SELECT page, edges, levels, '{}'::bigint[] AS tiles FROM pyquad.packed_steps p
        WHERE p.collection = _stored_steps.collection AND density_id = id
            AND page >= first_page AND page <= pyquad._last_key(tile)
        ORDER BY page;
    steps := pyquad._joined_pages(pages, false);
    IF steps._edges IS NULL THEN  -- 0 throughout, or hidden
        PERFORM pyquad._page_level(collection, id, tile >> 5);
        RETURN pyquad._empty(NULL);
    END IF;
    RETURN steps;
END $$;

-- A stored density's own tiles and steps, its id, and the ids of what they multiply. A mass needs no
-- steps, unless there is a parent to multiply in.
CREATE OR REPLACE FUNCTION pyquad._stored_own(
    name text, for_mass boolean DEFAULT false,
    OUT own pyquad.density, OUT base bigint, OUT parent bigint, OUT density_id bigint)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored record;
BEGIN
    SELECT t.density_id, t.tiles, t.heights, t.base, t.parent, d.total INTO stored
    FROM pyquad.densities d
    JOIN pyquad.packed_tiles t ON t.collection = home AND t.density_id = d.id
    WHERE d.collection = home AND d.name = _stored_own.name;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('density', name);
    END IF;
    own := CASE WHEN for_mass AND stored.parent IS NULL THEN pyquad._empty(NULL)
                ELSE pyquad._stored_steps(home, stored.density_id, 0) END;
    own := pyquad._density(stored.tiles, stored.heights, own._edges, own._levels, stored.total);
    base := stored.base;
    parent := stored.parent;
    density_id := stored.density_id;
END $$;

-- A parent's tiles, heights and steps, whether it is a factor or a base.
CREATE OR REPLACE FUNCTION pyquad._stored_parent(collection text, parent bigint) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    stored pyquad.density := pyquad._stored_steps(collection, parent, 0);
BEGIN
    SELECT tiles, heights INTO stored._tiles, stored._heights
    FROM pyquad.packed_parents p WHERE p.collection = _stored_parent.collection AND id = parent;
    IF NOT FOUND THEN
        PERFORM pyquad._missing_part(collection);
    ELSIF stored._tiles IS NULL THEN
        SELECT array_agg(key), array_agg(height) INTO stored._tiles, stored._heights
        FROM (SELECT unnest(tiles), unnest(heights)
              FROM (SELECT tiles, heights FROM pyquad.packed_steps p
                    WHERE p.collection = _stored_parent.collection AND density_id = _stored_parent.parent
                    ORDER BY page) AS pages) AS tile (key, height);
    END IF;
    RETURN stored;
END $$;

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

-- The distinct tiles of some stored densities and parents that are on one base, with the mass of the
-- base, or of its square, in each. Without a base, the sizes mean nothing.
CREATE OR REPLACE FUNCTION pyquad._sizes_of(home text, ids bigint[], is_squared boolean) RETURNS pyquad._measure
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    rows refcursor;
    one pyquad._measure;
    lists pyquad._measure[] := '{}';
BEGIN
    OPEN rows NO SCROLL FOR
        SELECT tiles, coalesce(CASE WHEN is_squared THEN square_sizes ELSE sizes END, heights)
        FROM unnest(ids) AS wanted, LATERAL (
            SELECT tiles, heights, sizes, square_sizes FROM pyquad.packed_tiles
            WHERE wanted > 0 AND collection = home AND density_id = wanted
            UNION ALL
            SELECT tiles, heights, sizes, square_sizes FROM pyquad.packed_parents
            WHERE wanted < 0 AND collection = home AND id = wanted OFFSET 0) AS factor;
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_sizes_of_rows(rows);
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

-- A stored density, with its parent multiplied in and without its base.
CREATE OR REPLACE FUNCTION pyquad._factored_name(name text, for_mass boolean DEFAULT false) RETURNS pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored constant record := pyquad._stored_own(name, for_mass);
BEGIN
    IF stored.parent IS NULL THEN
        RETURN (stored.own, home, stored.base, false, ARRAY[stored.density_id])::pyquad._factored;
    END IF;
    RETURN (pyquad._multiplied(pyquad._stored_parent(home, stored.parent), stored.own),
            home, stored.base, false, ARRAY[stored.density_id, stored.parent])::pyquad._factored;
END $$;

CREATE OR REPLACE FUNCTION pyquad._with_base(f pyquad._factored) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._on_stored_base(f.collection, f.base, f.factor, f.is_squared);
END $$;

-- A stored density without its axes, which only pay when it is evaluated at many points.
CREATE OR REPLACE FUNCTION pyquad._stored(name text) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 500 AS $$
BEGIN
    RETURN pyquad._with_base(pyquad._factored_name(name));
END $$;

-- Every public function that gives a stored density is a VOLATILE wrapper around STABLE ones. The
-- planner then leaves the call in its WITH or subquery, and does not move it to each row that uses
-- it. Later it inlines the wrapper, so the call still sees the statement's snapshot.
CREATE OR REPLACE FUNCTION pyquad.get(name text) RETURNS pyquad.density
LANGUAGE sql VOLATILE STRICT PARALLEL SAFE COST 2000
RETURN pyquad._with_axes(pyquad._stored(name));
COMMENT ON FUNCTION pyquad.get(text) IS 'A stored density. An unknown name is an error.';

CREATE OR REPLACE FUNCTION pyquad.get(d pyquad.density) RETURNS pyquad.density
LANGUAGE sql VOLATILE STRICT PARALLEL SAFE COST 2000
RETURN pyquad._with_axes(d);
COMMENT ON FUNCTION pyquad.get(pyquad.density) IS
    'A density from a column of your own, unpacked. For many points, put this in FROM.';

-- What the client needs to read some densities as they are stored: their parents, and their rows.
CREATE OR REPLACE FUNCTION pyquad._parents_of(names text[])
RETURNS TABLE (collection text, id bigint, base bigint, own pyquad.density)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home text;
    wanted text[];
    parents bigint[];
    bases bigint[];
BEGIN
    FOR home, wanted IN SELECT split_part(name, '/', 1), array_agg(name) FROM unnest(names) AS name GROUP BY 1
    LOOP
        collection := home;
        SELECT array_agg(t.parent), array_agg(t.base) INTO parents, bases
        FROM pyquad.densities d
        JOIN pyquad.packed_tiles t ON t.collection = home AND t.density_id = d.id
        WHERE d.collection = home AND d.name = ANY (wanted);
        FOR id, base IN SELECT * FROM unnest(parents, bases) UNION SELECT unnest(bases), NULL LOOP
            CONTINUE WHEN id IS NULL;
            own := pyquad._stored_parent(home, id);
            RETURN NEXT;
        END LOOP;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pyquad._row_of(name text) RETURNS pyquad.densities
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored pyquad.densities;
BEGIN
    SELECT * INTO stored FROM pyquad.densities d WHERE d.collection = home AND d.name = _row_of.name;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('density', name);
    END IF;
    RETURN stored;
END $$;

-- The level of a density's own tiles, or of a parent's, from the one page that may hold a cell.
CREATE OR REPLACE FUNCTION pyquad._page_level(
    collection text, id bigint, cell bigint, OUT level float8, OUT base bigint, OUT parent bigint)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    SELECT CASE WHEN cell < pyquad._end_cell(page) THEN levels[width_bucket(cell::float8, edges)] END,
           s.base, s.parent
    INTO level, base, parent
    FROM pyquad.packed_steps s
    WHERE s.collection = _page_level.collection AND density_id = id AND page <= (cell << 5) + 31
    ORDER BY page DESC LIMIT 1;
    IF NOT FOUND AND cell >= 0 THEN  -- on the map, as each has a page at the first cell
        PERFORM pyquad._missing_part(collection);
    END IF;
    level := coalesce(level, 0);
END $$;

CREATE OR REPLACE FUNCTION pyquad._stored_at(name text, cell bigint, OUT value float8, OUT total float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    stored constant pyquad.densities := pyquad._row_of(name);
    own constant record := pyquad._page_level(stored.collection, stored.id, cell);
    above constant float8 := (pyquad._page_level(stored.collection, own.parent, cell)).level;
BEGIN
    value := pyquad._times(own.level, coalesce(above, 1))
        * coalesce((pyquad._page_level(stored.collection, own.base, cell)).level, 1);
    total := coalesce(stored.total, 'NaN');
END $$;

CREATE OR REPLACE FUNCTION pyquad.value(d text, lon float8, lat float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (pyquad._stored_at(d, pyquad._cell(lon, lat))).value;
COMMENT ON FUNCTION pyquad.value(text, float8, float8) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.intensity(d text, lon float8, lat float8) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    here constant record := pyquad._stored_at(d, pyquad._cell(lon, lat));
BEGIN
    RETURN pyquad._required_total(here.total) * here.value;
END $$;
COMMENT ON FUNCTION pyquad.intensity(text, float8, float8) IS
    'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.total(d text) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (pyquad._row_of(d)).total;
COMMENT ON FUNCTION pyquad.total(text) IS 'The same, for a stored density''s name.';
