-- Tiles and points as geometry

CREATE OR REPLACE FUNCTION pyquad._envelope(z integer, x integer, y integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_MakeEnvelope(
    pyquad._lon(x * pyquad._side(z)), pyquad._lat((y + 1) * pyquad._side(z)),
    pyquad._lon((x + 1) * pyquad._side(z)), pyquad._lat(y * pyquad._side(z)), 4326);

CREATE OR REPLACE FUNCTION pyquad.tile_geometry(z integer, x integer, y integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN pyquad._key(z, x, y) >= 0 THEN pyquad._envelope(z, x, y) END;
COMMENT ON FUNCTION pyquad.tile_geometry IS 'A tile''s polygon, in EPSG:4326.';

-- id is there for QGIS, which needs a unique integer. Filter on name: that uses an index.
CREATE OR REPLACE VIEW pyquad.tile_polygons WITH (security_invoker) AS
SELECT (d.id << 24) + tile.ordinality AS id, d.name, d.collection, z, x, y, height,
       pyquad._envelope(z, x, y)::geometry(Polygon, 4326) AS geom
FROM pyquad.densities d, pyquad.coefficients(pyquad._stored(d.name)) WITH ORDINALITY AS tile;
COMMENT ON VIEW pyquad.tile_polygons IS
    'Each stored tile with its signed height and its polygon. The polygons nest.';

CREATE OR REPLACE VIEW pyquad.piece_polygons WITH (security_invoker) AS
SELECT (d.id << 32) + piece.ordinality AS id, d.name, d.collection, z, x, y, value,
       value * d.total AS intensity, pyquad._envelope(z, x, y)::geometry(Polygon, 4326) AS geom
FROM pyquad.densities d, pyquad.pieces(pyquad._stored(d.name)) WITH ORDINALITY AS piece;
COMMENT ON VIEW pyquad.piece_polygons IS
    'Each stored density as disjoint polygons with value and intensity per km², ready to colour.';

CREATE OR REPLACE FUNCTION pyquad._checked_srid(geom geometry) RETURNS integer
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN ST_SRID(geom) = 0 THEN pyquad._refuse(
    'The geometry has no SRID: say what its coordinates are, as in ST_SetSRID(geom, 4326).')::integer
    ELSE ST_SRID(geom) END;

CREATE OR REPLACE FUNCTION pyquad._lonlat(geom geometry, OUT lon float8, OUT lat float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
BEGIN
    IF ST_GeometryType(geom) <> 'ST_Point' THEN
        PERFORM pyquad._refuse(format(
            'A point is needed here, not a %s: for a region, use mass.', GeometryType(geom)));
    ELSIF pyquad._checked_srid(geom) <> 4326 THEN
        geom := ST_Transform(geom, 4326);
    END IF;
    lon := ST_X(geom);
    lat := ST_Y(geom);
END $$;
