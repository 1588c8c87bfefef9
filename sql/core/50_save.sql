-- Saving and dropping densities

-- Writers of one collection take turns, until their transactions end.
CREATE OR REPLACE FUNCTION pyquad._lock_collection(collection text) RETURNS void
LANGUAGE sql VOLATILE STRICT PARALLEL UNSAFE
RETURN pg_advisory_xact_lock(hashtext('pyquad.collection'), hashtext(collection));

-- Split the world into pages of at most so many steps, and leave out those that say nothing: they are
-- 0 throughout and hold no edge. A parent keeps them all, so that classify can tell a missing page from 0.
CREATE OR REPLACE FUNCTION pyquad._pages(d pyquad.density, is_parent boolean, most_steps integer)
RETURNS TABLE (page bigint, edges float8[], levels float8[])
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET plan_cache_mode = force_generic_plan SET jit = off AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE split (key, first, last) AS (
        SELECT 0::bigint, 1, width_bucket(2 ^ 52 - 1, d._edges)
        UNION ALL
        SELECT child, width_bucket((child >> 5)::float8, d._edges),
               width_bucket((pyquad._end_cell(child) - 1)::float8, d._edges)
        FROM split, generate_series(0, 3) AS digit,
            LATERAL (SELECT pyquad._child(key, digit)) AS quarter (child)
        WHERE last - first >= most_steps)
    SELECT key, d._edges[first:last], d._levels[first:last]
    FROM split
    WHERE last - first < most_steps
        AND (is_parent OR last > first OR d._levels[first] > 0 OR d._edges[first] = key >> 5);
END $$;

CREATE OR REPLACE FUNCTION pyquad._parent_id(contents bytea) RETURNS bigint
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN ('x' || encode(sha256(contents), 'hex'))::bit(64)::bigint | (1::bigint << 63);

-- Equal bases have equal digests, however their steps are cut.
CREATE OR REPLACE FUNCTION pyquad._base_digest(d pyquad.density) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    steps constant record := pyquad._changes(d._edges[:pyquad._base_steps(d)], d._levels[:pyquad._base_steps(d)]);
BEGIN
    RETURN pyquad._parent_id(
        array_send(d._tiles[:pyquad._base_tiles(d)]) || array_send(steps.edges) || array_send(steps.levels));
END $$;

-- The id of the parent that has a digest, if it is stored. Its row is written again, so that a
-- transaction with an older snapshot fails rather than take it for an orphan.
CREATE OR REPLACE FUNCTION pyquad._claim_parent(collection text, digest bigint) RETURNS bigint
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
DECLARE
    claimed bigint;
BEGIN
    WITH written AS (
        UPDATE pyquad.packed_parents p SET base = p.base
        WHERE p.collection = _claim_parent.collection AND p.digest = _claim_parent.digest RETURNING id)
    SELECT min(id) INTO claimed FROM written;
    RETURN claimed;
END $$;

-- The mean level of a density's base in each of its pages, and the mean of its square. With them come
-- the masses of both.
CREATE OR REPLACE FUNCTION pyquad._page_means(
    d pyquad.density, INOUT pages bigint[],
    OUT means float8[], OUT square_means float8[], OUT mass float8, OUT square_mass float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    SELECT array_agg(size / area), array_agg(square / area), sum(size), sum(square)
    INTO means, square_means, mass, square_mass
    FROM unnest(pyquad._areas(pages), pyquad._base_masses(d, pages), pyquad._base_masses(pyquad._squared(d), pages))
        AS page (area, size, square);
END $$;

-- Store a density's base, unless the collection has it, and give its id. pyquad/store/packing.py
-- makes the same rows.
CREATE OR REPLACE FUNCTION pyquad._save_base(collection text, d pyquad.density) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET jit = off AS $$
DECLARE
    most_steps constant integer := 300;  -- such a row is compressed, and still fits in a block
    digest constant bigint := pyquad._base_digest(d);
    id constant bigint := pyquad._claim_parent(collection, digest);
    base pyquad.density;
    parts pyquad.packed_steps[];
    about record;
    low float8;
    peak float8;
BEGIN
    IF id IS NOT NULL THEN
        RETURN id;
    END IF;
    base := pyquad._density(
        ARRAY(SELECT unnest(d._tiles[:pyquad._base_tiles(d)]) - pyquad._lowered(0)), '{}',
        ARRAY(SELECT unnest(d._edges[:pyquad._base_steps(d)]) + pyquad._base_depth()),
        d._levels[:pyquad._base_steps(d)], NULL);
    PERFORM pyquad._check_shape(base);
    SELECT min(level), max(level) INTO low, peak FROM (SELECT unnest(base._levels)) AS step (level) WHERE level > 0;
    PERFORM pyquad._require_sound(
        base._edges[cardinality(base._edges)] = 2 ^ 52 AND low >= 1e-40, 'its base is not a partition of the map');
    PERFORM pyquad._require_sound(peak < 1e40, 'its base''s mass is not 1');
    base := pyquad._with_heights(base);
    PERFORM pyquad._check_sums(base);
    -- The largest rows go first, so that the smaller ones fill the gaps that they leave.
    parts := ARRAY(
        SELECT (digest, page, NULL, edges, levels, collection, NULL, NULL,
                base._tiles[first:last], base._heights[first:last])::pyquad.packed_steps
        FROM pyquad._pages(base, true, most_steps), pyquad._beginning_in(base._tiles, page)
        ORDER BY cardinality(edges) DESC, page);
    about := pyquad._page_means(d, ARRAY(SELECT page FROM unnest(parts) ORDER BY 1));
    PERFORM pyquad._require_sound(abs(about.mass - 1) <= 1e-6, 'its base''s mass is not 1');
    base := pyquad._with_axes(base);
    INSERT INTO pyquad.packed_parents (collection, id, digest, lon_bits, lat_bits, pages, means, square_means, square_scale)
    VALUES (collection, digest, digest, base._lon_bits, base._lat_bits, about.pages, about.means, about.square_means,
            CASE WHEN pyquad._may_be_base(low, peak, 2) THEN 1 / sqrt(about.square_mass) END);
    INSERT INTO pyquad.packed_steps SELECT * FROM unnest(parts);
    RETURN digest;
END $$;

-- Remove densities and parents by their ids. The caller holds the lock, and ends with _drop_orphans.
CREATE OR REPLACE FUNCTION pyquad._delete(home text, ids bigint[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE SET plan_cache_mode = force_custom_plan AS $$
BEGIN
    IF ids <> '{}' THEN
        DELETE FROM pyquad.packed_steps WHERE collection = home AND density_id = ANY (ids);
        DELETE FROM pyquad.packed_tiles WHERE collection = home AND density_id = ANY (ids);
        DELETE FROM pyquad.packed_parents WHERE collection = home AND id = ANY (ids);
        DELETE FROM pyquad.densities WHERE collection = home AND id = ANY (ids);
    END IF;
    RETURN cardinality(ids);
END $$;

-- A role that is subject to policies may not see a parent's last child, so it drops none.
CREATE OR REPLACE FUNCTION pyquad._drop_orphans(home text) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE SET enable_seqscan = off SET jit = off AS $$
DECLARE
    orphans constant bigint[] := ARRAY(
        SELECT id FROM pyquad.packed_parents p
        WHERE collection = home
            AND NOT EXISTS (
                SELECT FROM pyquad.packed_tiles t WHERE t.collection = home AND t.base = p.id OFFSET 0)
            AND NOT EXISTS (
                SELECT FROM pyquad.packed_tiles t WHERE t.collection = home AND t.parent = p.id OFFSET 0));
BEGIN
    IF NOT row_security_active('pyquad.packed_tiles') THEN
        PERFORM pyquad._delete(home, orphans);
    END IF;
END $$;

-- Remove the densities of a collection that have these names, or with NULL all, and count them.
CREATE OR REPLACE FUNCTION pyquad._drop_names(home text, names text[]) RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    ids bigint[];
BEGIN
    PERFORM pyquad._lock_collection(home);
    ids := ARRAY(
        SELECT id FROM pyquad.densities WHERE collection = home AND (names IS NULL OR name = ANY (names)));
    PERFORM pyquad._delete(home, ids);
    PERFORM pyquad._drop_orphans(home);
    RETURN cardinality(ids);
END $$;

-- Refuse what cannot describe a density. Then take its collection's lock, and give that collection.
CREATE OR REPLACE FUNCTION pyquad._ready_to_save(name text, labels jsonb, params jsonb) RETURNS text
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
BEGIN
    IF btrim(home) = '' OR octet_length(name) > 1000 THEN
        PERFORM pyquad._refuse(
            'A density needs a name of at most 1000 bytes that is not blank before its first /.');
    ELSIF jsonb_typeof(labels) <> 'object' OR jsonb_typeof(params) <> 'object' THEN
        PERFORM pyquad._refuse('Labels and params must be JSON objects.');
    END IF;
    PERFORM pyquad._lock_collection(home);
    RETURN home;
END $$;

-- Store a checked factor on a base that the collection has, or on none.
CREATE OR REPLACE FUNCTION pyquad._save_factor(
    name text, own pyquad.density, base bigint, sizes float8[], square_sizes float8[],
    labels jsonb, method text, params jsonb)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE AS $$
DECLARE
    most_steps constant integer := 100;  -- such a row is too small for PostgreSQL to compress
    home constant text := split_part(name, '/', 1);
    saved_id bigint := (SELECT id FROM pyquad.densities old WHERE collection = home AND old.name = _save_factor.name);
BEGIN
    IF saved_id IS NULL THEN
        saved_id := nextval('pyquad.densities_id_seq');
    ELSE
        PERFORM pyquad._delete(home, ARRAY[saved_id]);
    END IF;
    INSERT INTO pyquad.densities
    VALUES (saved_id, name, home, coalesce(labels, '{}'), pyquad.total(own), method, coalesce(params, '{}'));
    INSERT INTO pyquad.packed_tiles VALUES (saved_id, own._tiles, own._heights, home, base, NULL, sizes, square_sizes);
    INSERT INTO pyquad.packed_steps
    SELECT saved_id, page, pyquad.total(own), edges, levels, home, _save_factor.base
    FROM pyquad._pages(own, false, most_steps);
    PERFORM pyquad._drop_orphans(home);
    RETURN saved_id;
END $$;

CREATE OR REPLACE FUNCTION pyquad.save(
    name text, d pyquad.density,
    labels jsonb DEFAULT '{}', method text DEFAULT NULL, params jsonb DEFAULT '{}')
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE AS $$
DECLARE
    home text;
    own pyquad.density;
    base bigint;
    sizes float8[];
    square_sizes float8[];
BEGIN
    IF name IS NULL OR d IS NULL THEN
        RETURN NULL;
    END IF;
    home := pyquad._ready_to_save(name, labels, params);
    own := pyquad._checked_factor(d);
    IF pyquad._has_base(d) THEN
        base := pyquad._save_base(home, d);
        sizes := pyquad._stored_masses(home, base, own._tiles, false);
        square_sizes := pyquad._stored_masses(home, base, own._tiles, true);
    END IF;
    IF d._tiles <> '{}' THEN
        PERFORM pyquad._check_mass(own._heights, coalesce(sizes, pyquad._areas(own._tiles)));
    END IF;
    RETURN pyquad._save_factor(name, own, base, sizes, square_sizes, labels, method, params);
END $$;
COMMENT ON FUNCTION pyquad.save(text, pyquad.density, jsonb, text, jsonb) IS
    'Store a density, replacing any of that name, and give its id. Its collection is its name up '
    'to the first /, and gets a copy of its base if it lacks that. A malformed value is refused.';

-- Store what a query stands for. A base that the collection has already is not read.
CREATE OR REPLACE FUNCTION pyquad._save_query(name text, query jsonb, labels jsonb, method text, params jsonb)
RETURNS bigint
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE AS $$
DECLARE
    home constant text := pyquad._ready_to_save(name, labels, params);
    f constant pyquad._factored := pyquad._factored_query(query);
    known pyquad._measure;
    squared pyquad._measure;
BEGIN
    IF f.base IS NULL OR f.is_squared OR f.collection <> home THEN
        RETURN pyquad.save(name, pyquad._queried_density(query), labels, method, params);
    END IF;
    UPDATE pyquad.packed_parents p SET base = p.base WHERE collection = home AND id = f.base;  -- see _claim_parent
    known := pyquad._sizes_of(home, f.sources, false);
    squared := pyquad._sizes_of(home, f.sources, true);
    RETURN pyquad._save_factor(name, f.factor, f.base,
        ARRAY(SELECT known.sizes[width_bucket(unnest((f.factor)._tiles), known.tiles)]),
        ARRAY(SELECT squared.sizes[width_bucket(unnest((f.factor)._tiles), known.tiles)]), labels, method, params);
END $$;

CREATE OR REPLACE FUNCTION pyquad.drop(name text) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
BEGIN
    IF pyquad._drop_names(split_part(name, '/', 1), ARRAY[name]) = 0 THEN
        PERFORM pyquad._unknown('density', name);
    END IF;
END $$;
COMMENT ON FUNCTION pyquad.drop IS 'Remove a stored density.';

CREATE OR REPLACE FUNCTION pyquad.drop_collection(collection text) RETURNS bigint
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
DECLARE
    dropped constant bigint := pyquad._drop_names(collection, NULL);
BEGIN
    IF dropped = 0 THEN
        PERFORM pyquad._unknown('collection', collection);
    END IF;
    RETURN dropped;
END $$;
COMMENT ON FUNCTION pyquad.drop_collection IS
    'Remove every density of a collection, and give their number.';
