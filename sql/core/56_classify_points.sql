-- Ranking densities at many points
--
-- The points are sorted along the curve, so each page of a density meets a run of them and is read
-- once. A base that all the densities share cancels in the probabilities, so it is looked up only for
-- the rows that are given.

-- What some stored densities multiply: the base that they all have, if there is one, with its steps at
-- some cells, and the ids and steps of the other parents.
CREATE OR REPLACE FUNCTION pyquad._parents_at(
    home text, ids bigint[], cells float8[],
    OUT common bigint, OUT base pyquad.density, OUT parents bigint[], OUT steps pyquad.density[])
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    bases bigint[];
BEGIN
    SELECT array_agg(DISTINCT t.base), array_agg(DISTINCT t.parent) INTO bases, parents
    FROM unnest(ids) AS id,
        LATERAL (SELECT * FROM pyquad.packed_tiles WHERE collection = home AND density_id = id OFFSET 0) AS t;
    common := CASE WHEN cardinality(bases) = 1 THEN bases[1] END;
    base := pyquad._base_at(home, common, cells);
    parents := ARRAY(SELECT id FROM unnest(parents || bases) AS id WHERE id <> coalesce(common, 0) ORDER BY 1);
    steps := ARRAY(SELECT pyquad._stored_steps(home, id, 0) FROM unnest(parents) AS id);
END $$;

-- The likeliest densities at each of some cells, given by its position. The cursor's rows are their pages:
-- (id, page, total, edges, levels, parent, base), where the last two are positions in `parents`, or 0.
-- A density without a total makes the probabilities NaN.
CREATE OR REPLACE FUNCTION pyquad._ranked_cells(pages refcursor, parents pyquad.density[], cells float8[], top integer)
RETURNS TABLE (point integer, id bigint, value float8, probability float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_sort = off AS $$
#variable_conflict use_column
DECLARE
    at_once constant integer := 100000;  -- values, which PostgreSQL's default work_mem then holds
    many_cells constant integer := 5000;  -- for fewer, finding the pieces takes longer than it saves
    one record;
    rows pyquad.packed_steps[] := '{}';
    listed record;
    sites record;
    size integer;
BEGIN
    LOOP
        FETCH pages INTO one;
        EXIT WHEN NOT FOUND;
        rows := rows || (one.id, one.page, one.total, one.edges, one.levels, NULL, one.base, one.parent, NULL, NULL)
            ::pyquad.packed_steps;
    END LOOP;
    CLOSE pages;
    -- All the cells between two edges have one ranking.
    IF cardinality(cells) >= many_cells THEN
        SELECT ARRAY(SELECT unnest(edges) FROM unnest(rows) UNION SELECT unnest(_edges) FROM unnest(parents)
                     UNION VALUES (0), (2 ^ 52) ORDER BY 1) AS edges INTO listed;
        cells := ARRAY(SELECT listed.edges[width_bucket(unnest(cells), listed.edges)]);
    END IF;
    SELECT ARRAY(SELECT DISTINCT unnest(cells) ORDER BY 1) AS cells INTO sites;
    size := 1 + at_once / greatest((SELECT count(DISTINCT density_id) FROM unnest(rows)), 1);
    RETURN QUERY
    WITH page AS MATERIALIZED (
        SELECT density_id, total, edges, levels, parent::integer, base::integer,
               width_bucket((page >> 5) - 0.5::float8, sites.cells) + 1 AS first,
               width_bucket(pyquad._end_cell(page) - 0.5::float8, sites.cells) AS last
        FROM unnest(rows) WHERE total <> 0
    ), placed AS MATERIALIZED (
        SELECT site, array_agg(position) AS positions
        FROM (SELECT generate_subscripts(cells, 1), width_bucket(unnest(cells), sites.cells)) AS p (position, site)
        GROUP BY site
    ), ranked AS MATERIALIZED (
        SELECT site, ids, intensities, values, whole
        FROM generate_series(1, cardinality(sites.cells), size) AS start, LATERAL (
            SELECT site, array_agg(density_id) AS ids, array_agg(total * value) AS intensities,
                   array_agg(value) AS values, sum(total * value) AS whole
            FROM (SELECT site, density_id, total, CASE WHEN parent = 0 AND base = 0 THEN level
                      ELSE pyquad._times(level, coalesce(parent_levels[width_bucket(cell, parent_edges)], 1))
                          * coalesce(base_levels[width_bucket(cell, base_edges)], 1) END AS value
                  FROM (SELECT *, sites.cells[site] AS cell, levels[width_bucket(sites.cells[site], edges)] AS level
                        FROM (SELECT *, generate_series(greatest(first, start), least(last, start + size - 1)) AS site
                              FROM (SELECT *, (parents[parent])._edges AS parent_edges, (parents[parent])._levels AS parent_levels,
                                           (parents[base])._edges AS base_edges, (parents[base])._levels AS base_levels
                                    FROM page WHERE first < start + size AND last >= start OFFSET 0) AS near) AS met
                        OFFSET 0) AS own
                  OFFSET 0) AS whole
            WHERE value > 0 GROUP BY site) AS block)
    SELECT unnest(positions), best.id, best.value, best.intensity / whole
    FROM ranked LEFT JOIN placed USING (site), LATERAL (
        SELECT * FROM (SELECT unnest(ids), unnest(intensities), unnest(values)) AS candidate (id, intensity, value)
        ORDER BY intensity DESC, id LIMIT top) AS best;
END $$;

-- The same for some stored densities, and what _parents_at gave for them.
CREATE OR REPLACE FUNCTION pyquad._ranked_members(
    home text, ids bigint[], parents bigint[], steps pyquad.density[], cells float8[], top integer)
RETURNS TABLE (point integer, id bigint, value float8, probability float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    pages refcursor;
BEGIN
    OPEN pages NO SCROLL FOR
        SELECT member AS id, page, coalesce(total, 'NaN') AS total, edges, levels,
               coalesce(array_position(parents, parent), 0) AS parent, coalesce(array_position(parents, base), 0) AS base
        FROM unnest(ids) AS member,
            LATERAL (SELECT * FROM pyquad.packed_steps WHERE collection = home AND density_id = member OFFSET 0) AS s;
    IF pyquad.has_native() THEN
        RETURN QUERY SELECT * FROM pg_catalog._pyquad_ranked_cells(pages, steps, cells, least(top, cardinality(ids)));
    ELSE
        RETURN QUERY SELECT * FROM pyquad._ranked_cells(pages, steps, cells, top);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pyquad.classify_points(
    collection text, ids bigint[], lons float8[], lats float8[],
    labels jsonb DEFAULT '{}', top integer DEFAULT 1)
RETURNS SETOF pyquad.ranked_point
LANGUAGE plpgsql STABLE PARALLEL SAFE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_mergejoin = off AS $$
DECLARE
    at_once constant integer := 1000000;  -- rows of the answer, which the kernel holds in 30 MB
    home constant text := collection;
    filters constant jsonb := labels;
    has_own_labels constant boolean := coalesce(jsonb_typeof(filters) = 'array', false);
    most constant integer := pyquad._checked_top(top);
    points record;
BEGIN
    IF cardinality(ids) <> ANY (ARRAY[cardinality(lons), cardinality(lats)]) THEN
        PERFORM pyquad._refuse('ids, lons and lats must be lists of one length.');
    ELSIF has_own_labels AND cardinality(ids) <> jsonb_array_length('[]' || filters) THEN
        PERFORM pyquad._refuse('labels is one filter for all the points, or a JSON list with one for each.');
    END IF;
    PERFORM pyquad._check_collection(home);
    SELECT CASE WHEN array_ndims(ids) = 1 AND array_lower(ids, 1) = 1 THEN ids ELSE ARRAY(SELECT unnest(ids)) END AS ids,
           coalesce(pyquad._cells(lons, lats), '{}') AS cells
    INTO points;
    -- So few are quicker one at a time, which reads only the pages that hold them.
    IF cardinality(points.cells) BETWEEN 1 AND (CASE WHEN pyquad.has_native() THEN 2 ELSE 8 END) THEN
        RETURN QUERY
        SELECT points.ids[position], r.*
        FROM generate_subscripts(points.cells, 1) AS position, pyquad._ranking_at(
            home, nullif(points.cells[position], 2 ^ 52)::bigint,
            CASE WHEN has_own_labels THEN filters -> position - 1 ELSE filters END, top) AS r;
        RETURN;
    END IF;
    RETURN QUERY
    WITH alike (filter, positions, cells) AS MATERIALIZED (
        SELECT filters, NULL, points.cells WHERE NOT has_own_labels
        UNION ALL
        SELECT filter, array_agg(position), array_agg(points.cells[position])
        FROM (SELECT jsonb_array_elements(filters), generate_subscripts(points.cells, 1) WHERE has_own_labels)
            AS point (filter, position)
        GROUP BY filter
    ), chosen AS MATERIALIZED (
        SELECT positions, cells, m.* FROM alike, LATERAL (
            SELECT array_agg(m.id) AS ids, array_agg(m.name) AS names, array_agg(m.labels) AS labels
            FROM pyquad.members(home, filter) AS m) AS m
        WHERE m.ids IS NOT NULL
    ), member AS MATERIALIZED (
        SELECT DISTINCT ON (id) *
        FROM (SELECT unnest(c.ids), unnest(c.names), unnest(c.labels) FROM chosen c) AS m (id, name, labels)
    ), above AS MATERIALIZED (
        SELECT * FROM pyquad._parents_at(home, ARRAY(SELECT id FROM member), points.cells)
    ), ranked AS (
        SELECT position, id, probability,
               value * coalesce((SELECT (base)._levels FROM above)[width_bucket(
                   points.cells[position] - pyquad._base_depth(), (SELECT (base)._edges FROM above))], 1) AS value, place
        FROM (SELECT coalesce(positions[start + point], start + point) AS position, r.*
              FROM chosen c, LATERAL (SELECT 1 + at_once / least(most, cardinality(c.ids))) AS batch (size),
                  generate_series(0, cardinality(cells) - 1, size) AS start,
                  pyquad._ranked_members(
                      home, c.ids, (SELECT parents FROM above), (SELECT steps FROM above), cells[start + 1:start + size], most
                  ) WITH ORDINALITY AS r (point, id, value, probability, place)
              OFFSET 0) AS r
        OFFSET 0)
    SELECT points.ids[position], m.name, m.labels, value,
           CASE WHEN probability = 'NaN' THEN pyquad._prior(NULL) ELSE probability END
    FROM ranked LEFT JOIN member m USING (id)
    WHERE value > 0 ORDER BY position, place;
END $$;
COMMENT ON FUNCTION pyquad.classify_points IS
    'classify for a whole table of points in one call, each row marked with its point''s id: pass '
    'array_agg(id), array_agg(lon), array_agg(lat). labels is one filter, or a JSON list with one for '
    'each point, as jsonb_agg gives. top => NULL gives every density.';
