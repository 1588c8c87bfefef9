-- Mass of regions

-- The km² of a square degree at a latitude, on the WGS 84 ellipsoid.
CREATE OR REPLACE FUNCTION pyquad._km2_per_square_degree(lat float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN radians(6378.137) ^ 2 * (1 - 0.08181919084262149::float8 ^ 2) * cos(radians(lat))
    / (1 - (0.08181919084262149 * sin(radians(lat))) ^ 2) ^ 2;

-- The ground area of polygons in degrees. Up to 0.05° tall, the scale at their centroid, with its
-- curvature over their height, is good to 1e-8 and far quicker than projecting every vertex.
CREATE OR REPLACE FUNCTION pyquad._ground_km2(part geometry) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    box constant box3d := part;
    height constant float8 := ST_YMax(box) - ST_YMin(box);
    lat float8;
BEGIN
    IF height > 0.05 THEN
        part := ST_Segmentize(part, pyquad._diagonal(box) / pyquad._segments(height));
        RETURN ST_Area(ST_Transform(part, 6933)) / 1e6;
    ELSIF height > 0 THEN
        lat := ST_Y(ST_Centroid(part));
        RETURN ST_Area(part) * pyquad._km2_per_square_degree(lat) * (1 - radians(height) ^ 2 / 24);
    END IF;
    RETURN 0;
END $$;

-- What ST_ClipByBox2D made of a clockwise region, or the right part in its place. Where an edge
-- leaves the box exactly at a corner, GEOS may give the rest of the box, and then anticlockwise.
CREATE OR REPLACE FUNCTION pyquad._checked_clip(part geometry, region geometry, box geometry) RETURNS geometry
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_IsPolygonCW(part) THEN part
    ELSE ST_ForcePolygonCW(ST_CollectionExtract(ST_Intersection(pyquad._repaired(region), box), 3)) END;

-- The km² of a clockwise region in each of the tiles that meet its bounding box.
CREATE OR REPLACE FUNCTION pyquad._overlaps(region geometry, tiles bigint[])
RETURNS TABLE (tile bigint, area float8)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    box constant box3d := region;
    west constant float8 := pyquad._world_u(ST_XMin(box));
    east constant float8 := pyquad._world_u(ST_XMax(box));
    top constant float8 := pyquad._world_v(ST_YMax(box));
    bottom constant float8 := pyquad._world_v(ST_YMin(box));
    first_cell constant bigint := pyquad._nearest_cell(west, top);
    last_cell constant bigint := pyquad._nearest_cell(east, bottom);
    whole constant float8 := pyquad._ground_km2(region);
BEGIN
    RETURN QUERY
    SELECT key, CASE
        WHEN u <= west AND u + side >= east AND v <= top AND v + side >= bottom THEN whole
        ELSE (SELECT pyquad._ground_km2(pyquad._checked_clip(part, region, outline))
              FROM (SELECT outline, ST_ClipByBox2D(region, outline) AS part
                    FROM (SELECT ST_MakeEnvelope(pyquad._lon(u), pyquad._lat(v + side),
                                                 pyquad._lon(u + side), pyquad._lat(v), 4326) AS outline
                          OFFSET 0) AS boxed
                    OFFSET 0) AS clipped) END
    FROM (
        SELECT key, pyquad._gather(key >> 5) / 2 ^ 26, pyquad._gather(key >> 6) / 2 ^ 26,
               pyquad._side(pyquad._zoom(key))
        FROM unnest(tiles[:width_bucket((last_cell << 5) | 31, tiles)]) AS key
        WHERE pyquad._end_cell(key) > first_cell
        OFFSET 0) AS square (key, u, v, side)
    WHERE u < east AND u + side > west AND v < bottom AND v + side > top;
END $$;

-- Signed areas that should cancel do so to about this share.
CREATE OR REPLACE FUNCTION pyquad._clip_rounding() RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 1e-8;

-- It takes the arrays, as PostgreSQL would copy a whole density for each row. Being polymorphic, its
-- body is not parsed until it is used.
CREATE OR REPLACE FUNCTION pyquad._native_measure(
    tiles bigint[], sizes float8[], edges anyarray, levels anyarray, polygons bytea)
RETURNS pyquad._measure
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT pg_catalog._pyquad_region_measure(tiles, sizes, edges, levels, polygons)
$$;

CREATE OR REPLACE FUNCTION pyquad._as_polygons(region geometry) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_AsBinary(ST_Multi(ST_Force2D(region)), 'NDR');

-- The smallest tile, short of a cell, that holds a region in degrees.
CREATE OR REPLACE FUNCTION pyquad._tile_around(box box3d) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    first constant bigint := pyquad._nearest_cell(pyquad._world_u(ST_XMin(box)), pyquad._world_v(ST_YMax(box)));
    last constant bigint := pyquad._nearest_cell(pyquad._world_u(ST_XMax(box)), pyquad._world_v(ST_YMin(box)));
BEGIN
    RETURN pyquad._tile_at(first, (position(B'1' IN ((first # last) | 1)::bit(52)) - 1) / 2);
END $$;

-- The measures of regions on a density's own tiles, given the base's mass in each of those, or nothing.
-- A base is cut up only along a region's outline. Without one, each polygon is taken by itself, so that
-- a tile is clipped against its neighbours only.
CREATE OR REPLACE FUNCTION pyquad._region_measures(d pyquad.density, sizes float8[], regions geometry[])
RETURNS pyquad._measure[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SET search_path FROM CURRENT SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    own constant pyquad._measure := (d._tiles, sizes);
    region geometry;
    parts pyquad._measure;
    measures pyquad._measure[] := '{}';
    covered float8;
    is_quick boolean;
BEGIN
    IF d._tiles IS NULL THEN
        RETURN NULL;
    ELSIF pyquad.has_native() THEN
        RETURN ARRAY(
            SELECT pg_catalog._pyquad_region_measure(own.tiles, own.sizes, d._edges, d._levels, pyquad._as_polygons(one))
            FROM unnest(regions) AS one);
    END IF;
    FOREACH region IN ARRAY regions LOOP
        region := ST_ForcePolygonCW(region);
        IF pyquad._has_base(d) IS NOT TRUE THEN
            SELECT coalesce(array_agg(tile), '{}'), coalesce(array_agg(area), '{}') INTO parts
            FROM (SELECT tile, sum(area) FROM ST_Dump(region), pyquad._overlaps(geom, d._tiles)
                  GROUP BY tile ORDER BY tile) AS overlap (tile, area);
            measures := measures || parts;
            CONTINUE;
        END IF;
        -- The quick clip may pinch a ring on a tile's edge, and then cut that wrongly. So the parts must
        -- add up to the region, or all is done again the slow way.
        FOREACH is_quick IN ARRAY ARRAY[true, false] LOOP
            WITH RECURSIVE square (key, part, area, is_inside, mass) AS (
                SELECT pyquad._tile_around(region), region, NULL::float8, false, NULL::float8
                UNION ALL
                SELECT key, part, area, is_inside, CASE WHEN NOT is_inside AND pyquad._is_level(d, key)
                    THEN coalesce(d._levels[pyquad._base_step(d, key >> 5)] * pyquad._ground_km2(part), 0) END
                FROM (SELECT *, area >= (1 - 1e-10) * ST_Area(box) AS is_inside
                      FROM (SELECT *, ST_Area(part) AS area
                            FROM (SELECT key, box, pyquad._checked_clip(part, whole, box) AS part
                                  FROM (SELECT *, CASE WHEN is_quick THEN ST_ClipByBox2D(whole, box) END AS part
                                        FROM (SELECT key, whole, pyquad._envelope(pyquad._zoom(key), x, y) AS box
                                              FROM (SELECT *, pyquad._x(key) AS x, pyquad._y(key) AS y
                                                    FROM (SELECT pyquad._child(key, generate_series(0, 3)), part
                                                          FROM square WHERE mass IS NULL AND NOT is_inside
                                                          OFFSET 0) AS quarter (key, whole)
                                                    OFFSET 0) AS placed
                                              OFFSET 0) AS boxed
                                        OFFSET 0) AS clipped
                                  OFFSET 0) AS checked
                            OFFSET 0) AS sized
                      WHERE area > 0 OFFSET 0) AS met)
            SELECT coalesce(array_agg(key) FILTER (WHERE is_inside OR mass > 0), '{}'),
                   coalesce(array_agg(mass) FILTER (WHERE is_inside OR mass > 0), '{}'), coalesce(sum(area), 0)
            INTO parts.tiles, parts.sizes, covered
            FROM (SELECT key, area, is_inside, mass FROM square WHERE is_inside OR mass IS NOT NULL ORDER BY key) AS part;
            EXIT WHEN abs(covered - ST_Area(region)) <= 1e-9 * covered;
        END LOOP;
        measures := measures || parts;
    END LOOP;
    RETURN CASE WHEN pyquad._has_base(d) THEN pyquad._measures_by(d, sizes, measures) ELSE measures END;
END $$;

CREATE OR REPLACE FUNCTION pyquad._region_mass(d pyquad.density, region geometry) RETURNS float8
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN pyquad._mass_by(pyquad._own_tiles(d), pyquad._own_heights(d),
    (pyquad._region_measures(d, '{}', ARRAY[region]))[1], pyquad._clip_rounding());

CREATE OR REPLACE FUNCTION pyquad.mass(d pyquad.density, region geometry) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE COST 10000
RETURN CASE
    WHEN pyquad._inlines_native() THEN pyquad._mass_by(
        pyquad._own_tiles(d), pyquad._own_heights(d),
        pyquad._native_measure((d)._tiles, '{}', (d)._edges, (d)._levels, pyquad._as_polygons(pyquad._in_degrees(region))),
        pyquad._clip_rounding())
    ELSE pyquad._region_mass(d, pyquad._in_degrees(region))
END;
COMMENT ON FUNCTION pyquad.mass(pyquad.density, geometry) IS
    'Probability of a polygon or multipolygon in any SRID, repaired if it is invalid. Edges are '
    'straight in that SRID: in EPSG:4326, cross the antimeridian with longitudes past 180.';

CREATE OR REPLACE FUNCTION pyquad.mass(d pyquad.density, region geography) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE COST 10000
RETURN pyquad._region_mass(d, pyquad._in_degrees(region));
COMMENT ON FUNCTION pyquad.mass(pyquad.density, geography) IS
    'Probability of a region whose edges are great circles.';

-- Without this, a literal would be ambiguous between the two above.
CREATE OR REPLACE FUNCTION pyquad.mass(d pyquad.density, region text) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE COST 10000
RETURN pyquad.mass(d, region::geometry);
COMMENT ON FUNCTION pyquad.mass(pyquad.density, text) IS 'Probability of a geometry written as EWKT.';
