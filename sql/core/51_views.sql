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

CREATE OR REPLACE VIEW pyquad.tiles WITH (security_invoker) AS
SELECT id AS density_id, z, x, y, height FROM pyquad.densities, pyquad.coefficients(pyquad._stored(name));
COMMENT ON VIEW pyquad.tiles IS
    'A row for each coefficient of each stored density. Those on a shared base are multiplied out, '
    'so filter by density_id.';
