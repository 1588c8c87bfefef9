-- Ranking densities at many points
--
-- The points are sorted along the curve, so each page of a density meets a run of them and is read
-- once. A base that all the densities share cancels in the probabilities, so it is looked up only for
-- the rows that are given.

-- What some stored densities multiply: the steps at some cells of the base that they all have, if there
-- is one, and the ids and steps of the other parents.
CREATE OR REPLACE FUNCTION pyquad._parents_at(
    home text, ids bigint[], cells float8[],
    OUT base pyquad.density, OUT parents bigint[], OUT steps pyquad.density[])
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    bases bigint[];
    common bigint;
BEGIN
    SELECT array_agg(DISTINCT t.base), array_agg(DISTINCT t.parent) INTO bases, parents
    FROM unnest(ids) AS id,
        LATERAL (SELECT * FROM pyquad.packed_tiles WHERE collection = home AND density_id = id OFFSET 0) AS t;
    common := CASE WHEN cardinality(bases) = 1 THEN bases[1] END;
    base := coalesce(pyquad._base_at(home, common, cells), pyquad._empty(NULL));
    parents := ARRAY(SELECT id FROM unnest(parents || bases) AS id WHERE id <> coalesce(common, 0) ORDER BY 1);
    steps := ARRAY(SELECT pyquad._stored_steps(home, id, 0) FROM unnest(parents) AS id);
END $$;

-- The likeliest densities at each of some cells, given by its position, from their pages. In those,
-- parent and base are positions in `parents`, or 0. A total of NaN makes the probabilities NaN.
CREATE OR REPLACE FUNCTION pyquad._ranked_cells(
    rows pyquad.packed_steps[], parents pyquad.density[], cells float8[], top integer)
RETURNS TABLE (point integer, id bigint, value float8, probability float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_sort = off AS $$
#variable_conflict use_column
DECLARE
    at_once constant integer := 100000;  -- values, which PostgreSQL's default work_mem then holds
    many_cells constant integer := 5000;  -- for fewer, finding the pieces takes longer than it saves
    listed record;
    sites record;
    size integer;
BEGIN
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

-- The rows of classify_points. Each point is in a group, whose candidates have their pages in the cursor's
-- rows: (group, candidate, page, total, edges, levels, parent, base). Candidates are numbered as in
-- `names` and `labels`, and `common` is the base that they all have, if any.
CREATE OR REPLACE FUNCTION pyquad._ranked_points(
    pages refcursor, parents pyquad.density[], common pyquad.density, names text[], labels jsonb[],
    ids bigint[], cells float8[], groups bigint[], top integer)
RETURNS SETOF pyquad.ranked_point
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    one record;
    rows pyquad.packed_steps[] := '{}';
BEGIN
    LOOP  -- the field for the collection holds the group
        FETCH pages INTO one;
        EXIT WHEN NOT FOUND;
        rows := rows || (one.candidate, one.page, one.total, one.edges, one.levels, one.number,
                         one.base, one.parent, NULL, NULL)::pyquad.packed_steps;
    END LOOP;
    CLOSE pages;
    RETURN QUERY
    SELECT ids[position], names[id], labels[id], value,
           CASE WHEN probability = 'NaN' THEN pyquad._prior(NULL) ELSE probability END
    FROM (SELECT position, id, probability,
                 value * coalesce(common._levels[pyquad._base_step(common, cells[position])], 1) AS value
          FROM (SELECT positions[r.point] AS position, r.*
                FROM (SELECT collection::bigint, array_agg(s) FROM unnest(rows) AS s GROUP BY 1)
                        AS candidates (number, their_pages)
                JOIN (SELECT coalesce(groups[position], 1), array_agg(position), array_agg(cells[position])
                      FROM generate_subscripts(cells, 1) AS position GROUP BY 1) AS alike (number, positions, sites)
                    USING (number),
                    pyquad._ranked_cells(their_pages, parents, sites, top) WITH ORDINALITY AS r
                ORDER BY position, ordinality) AS ranked
          OFFSET 0) AS ranked
    WHERE value > 0;
END $$;

CREATE OR REPLACE FUNCTION pyquad.classify_points(
    collection text, ids bigint[], lons float8[], lats float8[],
    labels jsonb DEFAULT '{}', top integer DEFAULT 1)
RETURNS SETOF pyquad.ranked_point
LANGUAGE plpgsql STABLE PARALLEL SAFE SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    at_once constant integer := 1000000;  -- rows of the answer, which the kernel holds in 60 MB
    home constant text := collection;
    filters constant jsonb := labels;
    has_own_labels constant boolean := coalesce(jsonb_typeof(filters) = 'array', false);
    most integer := pyquad._checked_top(top);
    points record;
    alike record;
    groups bigint[] := '{}';  -- for each point with labels of its own, the number of its filter
    distinct_filters jsonb[] := '{}';
    place integer;
    candidates record;
    above record;
    size integer;
    pages refcursor;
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

    IF has_own_labels THEN
        groups := array_fill(0, ARRAY[cardinality(points.cells)]);
        FOR alike IN
            SELECT filter, array_agg(position) AS positions
            FROM (SELECT jsonb_array_elements(filters), generate_subscripts(points.cells, 1)) AS point (filter, position)
            GROUP BY filter
        LOOP
            distinct_filters := array_append(distinct_filters, alike.filter);
            FOREACH place IN ARRAY alike.positions LOOP
                groups[place] := cardinality(distinct_filters);
            END LOOP;
        END LOOP;
    ELSE
        distinct_filters := ARRAY[filters];
    END IF;
    -- One that passes several filters is listed for each. Ties go to the first, which has the lowest id.
    SELECT array_agg(number) AS groups, array_agg(id) AS ids, array_agg(name) AS names, array_agg(m.labels) AS labels,
           max(rivals) AS most
    INTO candidates
    FROM (SELECT number, m.id, m.name, m.labels, count(*) OVER (PARTITION BY number) AS rivals
          FROM unnest(distinct_filters) WITH ORDINALITY AS f (filter, number), pyquad.members(home, filter) AS m
          ORDER BY number, m.id) AS m;
    IF candidates.ids IS NULL THEN
        RETURN;
    END IF;
    SELECT * INTO above FROM pyquad._parents_at(home, candidates.ids, points.cells);
    most := least(most, candidates.most);
    size := 1 + at_once / most;

    FOR start IN 1 .. cardinality(points.cells) BY size LOOP
        OPEN pages NO SCROLL FOR
            SELECT number, candidate, page, coalesce(total, 'NaN') AS total, edges, levels,
                   coalesce(array_position(above.parents, parent), 0) AS parent,
                   coalesce(array_position(above.parents, base), 0) AS base
            FROM unnest(candidates.groups, candidates.ids) WITH ORDINALITY AS c (number, id, candidate),
                LATERAL (SELECT * FROM pyquad.packed_steps s WHERE s.collection = home AND density_id = c.id OFFSET 0) AS s;
        IF pyquad.has_native() THEN
            RETURN QUERY SELECT * FROM pg_catalog._pyquad_ranked_points(
                pages, above.steps, above.base, candidates.names, candidates.labels, points.ids[start:start + size - 1],
                points.cells[start:start + size - 1], groups[start:start + size - 1], most);
        ELSE
            RETURN QUERY SELECT * FROM pyquad._ranked_points(
                pages, above.steps, above.base, candidates.names, candidates.labels, points.ids[start:start + size - 1],
                points.cells[start:start + size - 1], groups[start:start + size - 1], most);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION pyquad.classify_points IS
    'classify for a whole table of points in one call, each row marked with its point''s id: pass '
    'array_agg(id), array_agg(lon), array_agg(lat). labels is one filter, or a JSON list with one for '
    'each point, as jsonb_agg gives. top => NULL gives every density.';
