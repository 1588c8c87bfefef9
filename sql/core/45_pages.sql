-- Reading the pages of steps
--
-- Here and in the files that follow, a statement names one collection on each of its tables, and calls no
-- function that reads a table, so that Citus can send it whole to one node.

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
