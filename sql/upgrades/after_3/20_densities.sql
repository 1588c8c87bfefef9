-- Move each base's tiles into its pages, and give each factor the base's masses in its tiles.
--
-- Rows are only updated, and each keeps its key, so that a subscriber which has been upgraded already
-- can apply the same changes. The owner must see every row, even where policies are forced on it.
DO $$
DECLARE
    forced constant regclass[] := ARRAY(
        SELECT oid FROM pg_catalog.pg_class
        WHERE relnamespace = 'pyquad'::regnamespace AND relforcerowsecurity
            AND relname IN ('densities', 'packed_tiles', 'packed_steps', 'packed_parents'));
    relation regclass;
    old record;
    part record;
    d pyquad.density;
    keys bigint[];
    plain pyquad._measure;
    squared pyquad._measure;
BEGIN
    FOREACH relation IN ARRAY forced LOOP
        EXECUTE format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', relation);
    END LOOP;
    FOR old IN SELECT collection, id FROM pyquad.packed_parents WHERE base IS NULL AND pages IS NULL LOOP
        SELECT tiles, heights INTO d._tiles, d._heights
        FROM pyquad.packed_parents WHERE collection = old.collection AND id = old.id;
        d._tiles := ARRAY(SELECT pyquad._unlowered(unnest(d._tiles)));
        keys := ARRAY(SELECT page FROM pyquad.packed_steps
                       WHERE collection = old.collection AND density_id = old.id ORDER BY page);
        FOR part IN
            SELECT page, d._tiles[first:last] AS tiles, d._heights[first:last] AS heights
            FROM unnest(keys) AS page, pyquad._beginning_in(d._tiles, page) AS run (first, last)
        LOOP
            UPDATE pyquad.packed_steps SET tiles = part.tiles, heights = part.heights
            WHERE collection = old.collection AND density_id = old.id AND page = part.page;
        END LOOP;

        d := pyquad._on_stored_base(old.collection, old.id, pyquad._empty(NULL));
        SELECT pyquad._base_digest(d) AS digest, * INTO part FROM pyquad._page_means(d, keys);
        UPDATE pyquad.packed_parents p
        SET (tiles, heights, digest, pages, means, square_means)
            = (NULL, NULL, part.digest, part.pages, part.means, part.square_means)
        WHERE collection = old.collection AND id = old.id;

        plain.tiles := ARRAY(
            SELECT unnest(tiles) FROM pyquad.packed_tiles WHERE collection = old.collection AND base = old.id
            UNION
            SELECT unnest(tiles) FROM pyquad.packed_parents WHERE collection = old.collection AND base = old.id
            ORDER BY 1);
        plain.sizes := pyquad._base_masses(d, plain.tiles);
        squared := (plain.tiles, pyquad._base_masses(pyquad._squared(d), plain.tiles));
        FOR part IN
            SELECT id, ARRAY(SELECT plain.sizes[width_bucket(unnest(tiles), plain.tiles)]) AS sizes,
                   ARRAY(SELECT squared.sizes[width_bucket(unnest(tiles), plain.tiles)]) AS square_sizes
            FROM (SELECT density_id, tiles FROM pyquad.packed_tiles
                  WHERE collection = old.collection AND base = old.id
                  UNION ALL
                  SELECT id, tiles FROM pyquad.packed_parents
                  WHERE collection = old.collection AND base = old.id OFFSET 0) AS factor (id, tiles)
        LOOP
            IF part.id > 0 THEN
                UPDATE pyquad.packed_tiles SET sizes = part.sizes, square_sizes = part.square_sizes
                WHERE collection = old.collection AND density_id = part.id;
            ELSE
                UPDATE pyquad.packed_parents
                SET (sizes, square_sizes, digest, lon_bits, lat_bits)
                    = (part.sizes, part.square_sizes, part.id, NULL, NULL)
                WHERE collection = old.collection AND id = part.id;
            END IF;
        END LOOP;
    END LOOP;
    FOREACH relation IN ARRAY forced LOOP
        EXECUTE format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', relation);
    END LOOP;
END $$;

DROP VIEW pyquad._coefficients;
