-- Vector tiles

-- A piece is a square on the tile's own grid of 4096 × 4096, so it needs neither projecting nor
-- clipping, and neighbouring tiles meet exactly. Giving the envelope its bottom edge first winds
-- the ring as the format asks of an outer one.
CREATE OR REPLACE FUNCTION pyquad.mvt(z integer, x integer, y integer, query json) RETURNS bytea
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 10000
SET search_path FROM CURRENT SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    finer_zooms constant integer := pyquad._detail(query::jsonb);
    tile constant bigint := pyquad._key(z, x, y);
    steps constant pyquad.density := pyquad._steps_around(query::jsonb, tile);
    edges constant float8[] := steps._edges;
    levels constant float8[] := steps._levels;
    total constant float8 := pyquad.total(steps);
    finest constant integer := least(z + finer_zooms, 26);
BEGIN
    IF pyquad.has_native() THEN
        RETURN pg_catalog._pyquad_vector_tile(steps, tile, finest);
    END IF;
    RETURN (
        SELECT coalesce(ST_AsMVT(feature, 'density', 4096, 'geom'), '')
        FROM (
            SELECT ST_MakeEnvelope(west, north + side, west + side, north) AS geom,
                   value, pyquad._times(value, total) AS intensity
            FROM (
                SELECT pyquad._gather((key - tile) >> 5) << 12 >> (26 - z),
                       pyquad._gather((key - tile) >> 6) << 12 >> (26 - z),
                       4096 >> (pyquad._zoom(key) - z), value
                FROM pyquad._coarse_pieces(edges, levels, tile, finest)
                OFFSET 0) AS square (west, north, side, value)) AS feature);
END $$;
-- Martin reads this comment as TileJSON.
COMMENT ON FUNCTION pyquad.mvt IS '{
    "description": "A vector tile of at most 16,384 disjoint squares, in the layer density. The query has a name, a union or an intersection of a list of names, or a collection and labels to unite. Its detail, from 0 to 7, is how many zooms the smallest squares lie below the tile.",
    "minzoom": 0,
    "maxzoom": 26,
    "vector_layers": [{
        "id": "density",
        "fields": {"value": "Number: probability per km²", "intensity": "Number: events per km²"}
    }]
}';

-- pg_tileserv passes each URL parameter as the named argument, unquoted, so none can be "union".
CREATE OR REPLACE FUNCTION pyquad.mvt_tileserv(
    z integer, x integer, y integer, name text DEFAULT NULL,
    union_names text DEFAULT NULL, intersection_names text DEFAULT NULL,
    collection text DEFAULT NULL, labels text DEFAULT NULL)
RETURNS bytea
LANGUAGE sql STABLE PARALLEL SAFE COST 10000
RETURN pyquad.mvt(z, x, y, json_build_object(
    'name', nullif(name, ''),
    'union', nullif(union_names, '')::json,
    'intersection', nullif(intersection_names, '')::json,
    'collection', nullif(collection, ''),
    'labels', nullif(labels, '')::json));
COMMENT ON FUNCTION pyquad.mvt_tileserv IS
    'mvt with named arguments, for pg_tileserv. The lists of names and the labels are JSON.';
