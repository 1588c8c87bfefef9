-- Masses of stored densities in regions
--
-- ../core/54_masses.sql gives the method.

-- The measures of regions in degrees on some tiles of a stored base, or of none, given the base's mass
-- in each. The kernel reads a few pages in less time than it takes to find those on an outline.
CREATE OR REPLACE FUNCTION pyquad._stored_measures(
    home text, base bigint, is_squared boolean, known pyquad._measure, regions geometry[])
RETURNS pyquad._measure[]
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET search_path FROM CURRENT SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    few constant integer := CASE WHEN pyquad.has_native() THEN 128 ELSE 4 END;
    listed constant pyquad._measure := (pyquad._base_pages(home, base), NULL);
    d pyquad.density := pyquad._empty(NULL);
BEGIN
    IF base IS NOT NULL THEN
        d := pyquad._base_on(home, base, coalesce(array_agg(page) FILTER (WHERE is_cut), '{}'),
                             coalesce(array_agg(page) FILTER (WHERE NOT is_cut), '{}'), is_squared)
        FROM (SELECT page, bool_or(outline IS NULL OR ST_Intersects(
                         outline, pyquad._envelope(pyquad._zoom(key), pyquad._x(key), pyquad._y(key)))) AS is_cut
              FROM (SELECT CASE WHEN cardinality(pages) > few THEN ST_Boundary(region) END, pages
                    FROM (SELECT region, ARRAY(SELECT page FROM pyquad._pages_in_box(listed.tiles, west, east, top, bottom))
                          FROM (SELECT region, pyquad._world_u(ST_XMin(box)), pyquad._world_u(ST_XMax(box)),
                                       pyquad._world_v(ST_YMax(box)), pyquad._world_v(ST_YMin(box))
                                FROM unnest(regions) AS region, Box3D(region) AS box WHERE NOT ST_IsEmpty(region)
                                OFFSET 0) AS boxed (region, west, east, top, bottom)
                          OFFSET 0) AS near (region, pages)
                    OFFSET 0) AS outlined (outline, pages),
                  unnest(pages) AS page, LATERAL (SELECT listed.tiles[page]) AS tile (key)
              GROUP BY page) AS wanted;
    END IF;
    d._tiles := known.tiles;
    RETURN pyquad._region_measures(d, known.sizes, regions);
END $$;

-- The masses of regions in degrees under a query's density. None is NULL.
CREATE OR REPLACE FUNCTION pyquad._queried_masses(query jsonb, regions geometry[]) RETURNS float8[]
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    f constant pyquad._factored := pyquad._factored_query(query, for_mass => true);
    own constant pyquad._measure := (pyquad._own_tiles(f.factor), pyquad._own_heights(f.factor));
    measures pyquad._measure[];
BEGIN
    IF f.base IS NULL THEN
        measures := pyquad._region_measures(f.factor, '{}', regions);
    ELSE
        measures := pyquad._stored_measures(
            f.collection, f.base, f.is_squared, pyquad._sizes_of(f.collection, f.sources, f.is_squared), regions);
    END IF;
    RETURN ARRAY(SELECT pyquad._mass_by(own.tiles, own.sizes, measure, pyquad._clip_rounding())
                 FROM unnest(measures) AS measure);
END $$;

-- The same for regions written as EWKB, for a client that cannot name PostGIS's types.
CREATE OR REPLACE FUNCTION pyquad._written_masses(query jsonb, regions text[]) RETURNS float8[]
LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN pyquad._queried_masses(query, ARRAY(SELECT pyquad._in_degrees(unnest(regions)::geometry)));

CREATE OR REPLACE FUNCTION pyquad.mass(d jsonb, region geometry) RETURNS float8
LANGUAGE sql STABLE STRICT PARALLEL SAFE COST 10000
RETURN (pyquad._queried_masses(d, ARRAY[pyquad._in_degrees(region)]))[1];
COMMENT ON FUNCTION pyquad.mass(jsonb, geometry) IS 'The mass of a combination of stored densities, in the JSON that value takes.';

CREATE OR REPLACE FUNCTION pyquad.mass(d text, region geometry) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad.mass(pyquad._named(d), region);
COMMENT ON FUNCTION pyquad.mass(text, geometry) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.mass(d text, region geography) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad.mass(pyquad._named(d), pyquad._in_degrees(region));
COMMENT ON FUNCTION pyquad.mass(text, geography) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.mass(d text, region text) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad.mass(pyquad._named(d), region::geometry);
COMMENT ON FUNCTION pyquad.mass(text, text) IS 'The same, for a stored density''s name.';

-- The regions are taken in batches, so that memory does not follow their number.
CREATE OR REPLACE FUNCTION pyquad.masses_by_region(
    collection text, ids bigint[], geometries geometry[], labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.region_share
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET search_path FROM CURRENT SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    at_once constant integer := 2000;
    m record;
    known pyquad._measure;
    batch record;
BEGIN
    IF cardinality(ids) <> cardinality(geometries) THEN
        PERFORM pyquad._refuse('ids and geometries must be lists of one length.');
    END IF;
    FOR m IN SELECT * FROM pyquad._members_by_base(collection, labels) LOOP
        known := pyquad._sizes_of(collection, m.parents || m.ids, false);
        FOR batch IN
            SELECT array_agg(id ORDER BY position) AS ids, array_agg(pyquad._in_degrees(region) ORDER BY position) AS regions
            FROM unnest(ids, geometries) WITH ORDINALITY AS given (id, region, position)
            WHERE region IS NOT NULL GROUP BY (position - 1) / at_once ORDER BY (position - 1) / at_once
        LOOP
            RETURN QUERY
            SELECT id, name, its_labels, mass, mass * total
            FROM (SELECT batch.ids[position], unnest(m.names), unnest(m.labels), unnest(m.totals), unnest(masses)
                  FROM pyquad._stored_masses_under(
                      collection, m.ids, m.parents,
                      pyquad._stored_measures(collection, m.base, false, known, batch.regions), pyquad._clip_rounding()
                  ) WITH ORDINALITY AS under (masses, position)) AS share (id, name, its_labels, total, mass);
        END LOOP;
    END LOOP;
END $$;
COMMENT ON FUNCTION pyquad.masses_by_region IS
    'The mass of each of many regions under every density of a collection that has these labels, each row '
    'marked with its region''s id: pass array_agg(id), array_agg(geom). A NULL region gets no rows.';

-- The same for regions written as EWKB, which are numbered from 1.
CREATE OR REPLACE FUNCTION pyquad._written_shares(collection text, regions text[], labels jsonb)
RETURNS SETOF pyquad.region_share
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM pyquad.masses_by_region(
        collection, ARRAY(SELECT generate_subscripts(regions, 1)), regions::geometry[], _written_shares.labels);
END;

CREATE OR REPLACE FUNCTION pyquad.masses(collection text, region geometry, labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.share
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT s.name, s.labels, s.mass, s.events
    FROM pyquad.masses_by_region(collection, '{1}', ARRAY[region], masses.labels) AS s
    WHERE region IS NOT NULL ORDER BY s.name;
END;
COMMENT ON FUNCTION pyquad.masses(text, geometry, jsonb) IS
    'The mass of one region under every density of a collection that has these labels.';

CREATE OR REPLACE FUNCTION pyquad.masses(collection text, region geography, labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.share
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM pyquad.masses(collection, pyquad._in_degrees(region), masses.labels);
END;
COMMENT ON FUNCTION pyquad.masses(text, geography, jsonb) IS
    'The same, for a region whose edges are great circles.';

CREATE OR REPLACE FUNCTION pyquad.masses(collection text, region text, labels jsonb DEFAULT '{}')
RETURNS SETOF pyquad.share
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM pyquad.masses(collection, region::geometry, masses.labels);
END;
COMMENT ON FUNCTION pyquad.masses(text, text, jsonb) IS 'The same, for a geometry written as EWKT.';
