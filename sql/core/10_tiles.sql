-- Tile arithmetic. pyquad/tiles.py is its twin, and defines world coordinates, cells and keys.
--
-- The one-line functions are left to the planner to inline, so they are not STRICT and, where they
-- can, use each argument once.

-- Put a zero before each of 26 bits.
CREATE OR REPLACE FUNCTION pyquad._spread(bits bigint) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    bits := (bits | (bits << 16)) & x'0000FFFF0000FFFF'::bigint;
    bits := (bits | (bits << 8)) & x'00FF00FF00FF00FF'::bigint;
    bits := (bits | (bits << 4)) & x'0F0F0F0F0F0F0F0F'::bigint;
    bits := (bits | (bits << 2)) & x'3333333333333333'::bigint;
    RETURN (bits | (bits << 1)) & x'5555555555555555'::bigint;
END $$;

-- Keep every second of 52 bits. Each product is b | b << n, as the two never overlap.
CREATE OR REPLACE FUNCTION pyquad._gather(bits bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (((((bits & x'5555555555555555'::bigint)
    * 3 >> 1 & x'3333333333333333'::bigint)
    * 5 >> 2 & x'0F0F0F0F0F0F0F0F'::bigint)
    * 17 >> 4 & x'00FF00FF00FF00FF'::bigint)
    * 257 >> 8 & x'0000FFFF0000FFFF'::bigint)
    * 65537 >> 16 & x'00000000FFFFFFFF'::bigint;

CREATE OR REPLACE FUNCTION pyquad._zoom(key bigint) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN key & 31;

CREATE OR REPLACE FUNCTION pyquad._x(key bigint) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._gather(key >> 5) >> (26 - pyquad._zoom(key));

CREATE OR REPLACE FUNCTION pyquad._y(key bigint) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._gather(key >> 6) >> (26 - pyquad._zoom(key));

-- The cell after a tile's last. Its first is key >> 5.
CREATE OR REPLACE FUNCTION pyquad._end_cell(key bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (key >> 5) + (1::bigint << (52 - 2 * pyquad._zoom(key)));

-- The last key that a tile within this one can have.
CREATE OR REPLACE FUNCTION pyquad._last_key(key bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (pyquad._end_cell(key) << 5) - 1;

-- The tile of a zoom that holds a cell.
CREATE OR REPLACE FUNCTION pyquad._tile_at(cell bigint, z integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (cell >> (52 - 2 * z) << (57 - 2 * z)) | z;

-- One of a tile's four children, numbered in Z-order from 0.
CREATE OR REPLACE FUNCTION pyquad._child(key bigint, digit integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN key + 1 + (digit::bigint << (55 - 2 * pyquad._zoom(key)));

CREATE OR REPLACE FUNCTION pyquad._key(z integer, x integer, y integer) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF z NOT BETWEEN 0 AND 26 OR least(x, y) < 0 OR greatest(x, y) >> z > 0 THEN
        PERFORM pyquad._refuse(format(
            'There is no tile %s/%s/%s: z runs from 0 to 26, x and y from 0 to 2^z - 1.', z, x, y));
    END IF;
    RETURN ((pyquad._spread(x) | (pyquad._spread(y) << 1)) << (57 - 2 * z)) | z;
END $$;

CREATE OR REPLACE FUNCTION pyquad._world_u(lon float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN lon / 360 + 0.5;

CREATE OR REPLACE FUNCTION pyquad._world_v(lat float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 0.5 - asinh(tan(radians(lat))) / (2 * pi());

CREATE OR REPLACE FUNCTION pyquad._lon(u float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN u * 360 - 180;

CREATE OR REPLACE FUNCTION pyquad._lat(v float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN degrees(atan(sinh(pi() * (1 - 2 * v))));

-- A point this little west or north of an edge, in world coordinates, is on it.
CREATE OR REPLACE FUNCTION pyquad._edge_tolerance() RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 1e-14;

CREATE OR REPLACE FUNCTION pyquad._check_point(lon float8, lat float8) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN lat = 'NaN' OR abs(lon) >= 'Infinity' THEN
        pyquad._refuse('A longitude and a latitude must be finite numbers.') = 0
    WHEN abs(lat) > 90 THEN pyquad._refuse(format(
        'Latitude %s is past ±90: are the coordinates swapped? Longitude comes first.', lat)) = 0
    ELSE true
END;

-- The cell that holds a point, or -1 past ±85.0511°.
CREATE OR REPLACE FUNCTION pyquad._cell(lon float8, lat float8) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    side constant float8 := 2 ^ 26;
    checked constant boolean := pyquad._check_point(lon, lat);
    x constant float8 := floor((pyquad._world_u(lon) + pyquad._edge_tolerance()) * side);
    y constant float8 := floor((pyquad._world_v(lat) + pyquad._edge_tolerance()) * side);
BEGIN
    IF y < 0 OR y >= side THEN
        RETURN -1;
    END IF;
    RETURN pyquad._spread((x - floor(x / side) * side)::bigint) | (pyquad._spread(y::bigint) << 1);
END $$;

-- The cells of many points. One that is off the map, or has a NULL, gets the cell after the last,
-- where every level is 0.
CREATE OR REPLACE FUNCTION pyquad._cells(lons float8[], lats float8[]) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    cells float8[];
BEGIN
    IF pyquad.has_native() AND pyquad._is_list(lons) AND pyquad._is_list(lats) THEN
        cells := pg_catalog._pyquad_cells(lons, lats);  -- NULL if what follows has a point to refuse
    END IF;
    RETURN coalesce(cells, ARRAY(
        SELECT coalesce(nullif(pyquad._cell(lon, lat), -1), 1::bigint << 52)::float8
        FROM (SELECT unnest(lons), unnest(lats)) AS point (lon, lat)));
END $$;

-- The ground area in km², all round the WGS 84 ellipsoid, between two world ordinates.
CREATE OR REPLACE FUNCTION pyquad._band_area(top float8, bottom float8) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    e constant float8 := 0.08181919084262149;
    s1 constant float8 := e * tanh(pi() * (1 - 2 * top));
    s2 constant float8 := e * tanh(pi() * (1 - 2 * bottom));
    ds constant float8 := e * sinh(2 * pi() * (bottom - top))
        / (cosh(pi() * (1 - 2 * top)) * cosh(pi() * (1 - 2 * bottom)));
BEGIN
    RETURN pi() * 6378.137 * 6378.137 * (1 - e * e) / e
        * (ds * (1 + s1 * s2) / ((1 - s1 * s1) * (1 - s2 * s2)) + atanh(ds / (1 - s1 * s2)));
END $$;

-- A tile's side in world coordinates.
CREATE OR REPLACE FUNCTION pyquad._side(z integer) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 1 / (1 << z)::float8;

CREATE OR REPLACE FUNCTION pyquad._area(z integer, y integer) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._side(z) * pyquad._band_area(y * pyquad._side(z), (y + 1) * pyquad._side(z));
END $$;

CREATE OR REPLACE FUNCTION pyquad._area(key bigint) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._area(pyquad._zoom(key), pyquad._y(key));

-- The areas of many tiles. Those of one row are equal, so each is worked out once.
CREATE OR REPLACE FUNCTION pyquad._areas(keys bigint[]) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    row_bits constant bigint := x'015555555555555F'::bigint;  -- of a key: all but its x
    known pyquad._measure;
BEGIN
    SELECT array_agg(key), array_agg(pyquad._area(key)) INTO known
    FROM (SELECT DISTINCT unnest(keys) & row_bits ORDER BY 1) AS westmost (key);
    RETURN ARRAY(SELECT known.sizes[width_bucket(unnest(keys) & row_bits, known.tiles)]);
END $$;
