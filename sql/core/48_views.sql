-- Stored tiles as rows

-- The stored tiles of each density and parent. A base has a row for each page. No branch has a WHERE,
-- so that the planner can hand a join's condition to each table.
CREATE OR REPLACE VIEW pyquad._tile_lists WITH (security_invoker) AS
SELECT collection, density_id AS id, coalesce(parent, base) AS parent_id, tiles, heights FROM pyquad.packed_tiles
UNION ALL
SELECT collection, id, base, tiles, heights FROM pyquad.packed_parents
UNION ALL
SELECT collection, density_id, base, tiles, heights FROM pyquad.packed_steps;

CREATE OR REPLACE VIEW pyquad.stored_tiles WITH (security_invoker) AS
SELECT collection, id, parent_id, pyquad._zoom(key) AS z, pyquad._x(key) AS x, pyquad._y(key) AS y,
       height
FROM (SELECT collection, id, parent_id, unnest(tiles), unnest(heights) FROM pyquad._tile_lists)
    AS stored (collection, id, parent_id, key, height);
COMMENT ON VIEW pyquad.stored_tiles IS
    'The tiles that are really stored. id is a density''s, or below 0 a parent''s. With a parent_id, '
    'the sum of the heights multiplies that parent of the same collection.';

-- One coefficient of a density on a base, as multiplying out would give it, from the levels in its tile
-- and around it. `links` are the ids of the density, its parent if any, and its base, and the tile is one
-- of the link `source`. It is 0 if an earlier link has that tile too, so that each counts once.
--
-- A tile's own ground is what no smaller tile covers. Its coefficient is the level there, less that on
-- the own ground of the nearest tile around it that has any.
CREATE OR REPLACE FUNCTION pyquad._coefficient(home text, links bigint[], tiles bigint[], source bigint, key bigint)
RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    own constant pyquad._measure := (tiles, NULL);
    parent pyquad._measure := ('{}'::bigint[], NULL);
    near record;
    page_end bigint;
    tile bigint := key;
    cell bigint;
    smaller bigint;
    factor float8;
    inside float8;
    level float8;
BEGIN
    IF cardinality(links) = 3 THEN
        SELECT p.tiles INTO parent.tiles FROM pyquad.packed_parents p WHERE collection = home AND id = links[2];
    END IF;
    IF parent.tiles IS NULL THEN
        PERFORM pyquad._missing_part(home);
    ELSIF source <> links[1] AND own.tiles[width_bucket(key, own.tiles)] = key
        OR source = links[3] AND parent.tiles[width_bucket(key, parent.tiles)] = key
    THEN
        RETURN 0;
    END IF;
    SELECT NULL::bigint AS page, NULL::bigint[] AS tiles, NULL::float8[] AS edges, NULL::float8[] AS levels INTO near;
    LOOP
        cell := tile >> 5;
        WHILE cell < pyquad._end_cell(tile) LOOP
            IF (cell >= near.page >> 5 AND cell < page_end) IS NOT TRUE THEN
                SELECT page, s.tiles[:] AS tiles, edges, levels INTO near FROM pyquad.packed_steps s
                WHERE collection = home AND density_id = links[cardinality(links)] AND page <= (cell << 5) + 31
                ORDER BY page DESC LIMIT 1;
                page_end := coalesce(pyquad._end_cell(near.page), pyquad._missing_part(home)::bigint);
            END IF;
            smaller := cell << 5 | pyquad._zoom(tile);
            smaller := least(own.tiles[width_bucket(smaller, own.tiles) + 1],
                parent.tiles[width_bucket(smaller, parent.tiles) + 1], near.tiles[width_bucket(smaller, near.tiles) + 1]);
            EXIT WHEN smaller >> 5 IS DISTINCT FROM cell;
            cell := pyquad._end_cell(smaller);
        END LOOP;
        IF cell < pyquad._end_cell(tile) THEN
            -- The factor keeps the level that it had inside, unless it has a tile within this one.
            IF factor IS NULL OR least(own.tiles[width_bucket(tile, own.tiles) + 1],
                parent.tiles[width_bucket(tile, parent.tiles) + 1]) <= pyquad._last_key(tile)
            THEN
                factor := (pyquad._page_level(home, links[1], cell)).level;
                IF cardinality(links) = 3 THEN
                    factor := pyquad._times((pyquad._page_level(home, links[2], cell)).level, factor);
                END IF;
            END IF;
            level := pyquad._times(near.levels[width_bucket(cell::float8, near.edges)], factor);
            IF tile <> key THEN
                RETURN inside - level;
            END IF;
            inside := level;
        END IF;
        IF inside IS NULL OR tile = 0 THEN
            RETURN coalesce(inside, 0);
        END IF;
        tile := pyquad._tile_at(tile >> 5, pyquad._zoom(tile) - 1);
    END LOOP;
END $$;

-- The kernel keeps each link that it has read until the statement ends. Being polymorphic, this body is
-- not parsed until it is used.
CREATE OR REPLACE FUNCTION pyquad._native_coefficient(
    home text, links bigint[], tiles bigint[], heights anyarray, source bigint, key bigint)
RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT pg_catalog._pyquad_coefficient(home, links, tiles, heights, source, key)
$$;

-- Each row is worked out by itself, so a filter on the tile or on the density spares all the others.
CREATE OR REPLACE VIEW pyquad.tiles WITH (security_invoker) AS
SELECT t.density_id, pyquad._zoom(key) AS z, pyquad._x(key) AS x, pyquad._y(key) AS y, product.height
FROM pyquad.densities d
JOIN pyquad.packed_tiles t ON t.collection = d.collection AND t.density_id = d.id
CROSS JOIN LATERAL (SELECT array_remove(ARRAY[t.density_id, t.parent, t.base], NULL)) AS chain (links)
CROSS JOIN LATERAL unnest(links) AS source
JOIN pyquad._tile_lists s ON s.collection = t.collection AND s.id = source
CROSS JOIN LATERAL unnest(s.tiles, s.heights) AS stored (key, height)
CROSS JOIN LATERAL (
    SELECT CASE WHEN t.base IS NULL THEN stored.height
        WHEN pyquad._inlines_native() THEN pyquad._native_coefficient(t.collection, links, t.tiles, t.heights, source, key)
        ELSE pyquad._coefficient(t.collection, links, t.tiles, source, key) END
    OFFSET 0) AS product (height)
WHERE product.height <> 0;
COMMENT ON VIEW pyquad.tiles IS
    'A row for each coefficient of each stored density, in no order. One on a shared base has a row for '
    'each tile of the base, so filter by density_id, or by z, x and y.';
