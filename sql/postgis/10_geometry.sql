-- Tiles and points as geometry

CREATE FUNCTION pyquad._envelope(z integer, x integer, y integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_MakeEnvelope(
    pyquad._lon(x * pyquad._side(z)), pyquad._lat((y + 1) * pyquad._side(z)),
    pyquad._lon((x + 1) * pyquad._side(z)), pyquad._lat(y * pyquad._side(z)), 4326);

CREATE FUNCTION pyquad.tile_geometry(z integer, x integer, y integer) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN pyquad._key(z, x, y) >= 0 THEN pyquad._envelope(z, x, y) END;
COMMENT ON FUNCTION pyquad.tile_geometry IS 'A tile''s polygon, in EPSG:4326.';
