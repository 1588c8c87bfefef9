-- Types

-- The fields are private. None is ever NULL, so that `d IS NOT NULL` means what it says. Users keep
-- these values in their own tables, so the fields never change: core/31_base.sql says how they also
-- hold a shared base.
CREATE TYPE pyquad.density AS (
    _tiles bigint[],     -- sorted keys
    _heights float8[],
    _edges float8[],     -- each step's first cell; width_bucket is fastest on float8, and exact
    _levels float8[],    -- each step's value
    _total float8,       -- NaN for none
    _lons float8[],      -- this and the next three are optional: see _with_axes
    _lon_bits float8[],
    _lats float8[],
    _lat_bits float8[]
);
COMMENT ON TYPE pyquad.density IS
    'Probability per km² of ground, as the sum of the heights of nested tiles.';

-- The terms of a union so far. They are merged whenever their number has doubled.
CREATE TYPE pyquad._terms AS (
    tiles bigint[], heights float8[], total float8, merged_size integer, base pyquad.density);

-- A number for each of some sorted tiles. As a rule it is how much of a region lies in the tile: its
-- km², or a base's mass.
CREATE TYPE pyquad._measure AS (tiles bigint[], sizes float8[]);

-- A density that names its stored base, or that base's square, and does not carry it. Its factor was
-- made from the stored densities and parents in `sources`. Without a base, the factor is all of it.
CREATE TYPE pyquad._factored AS (
    factor pyquad.density, collection text, base bigint, is_squared boolean, sources bigint[]);

CREATE TYPE pyquad.hotspot AS (
    z integer, x integer, y integer, value float8, area_km2 float8, mass float8);
COMMENT ON TYPE pyquad.hotspot IS 'A row of hotspots: (z, x, y, value, area_km2, mass).';

CREATE TYPE pyquad.share AS (name text, labels jsonb, mass float8, events float8);
COMMENT ON TYPE pyquad.share IS
    'A row of masses: (name, labels, mass, events), where events is the mass times the total.';

CREATE TYPE pyquad.ranked AS (name text, labels jsonb, value float8, probability float8);
COMMENT ON TYPE pyquad.ranked IS 'A row of classify: (name, labels, value, probability).';

CREATE TYPE pyquad.ranked_point AS (
    id bigint, name text, labels jsonb, value float8, probability float8);
COMMENT ON TYPE pyquad.ranked_point IS
    'A row of classify_points: (id, name, labels, value, probability).';

CREATE TYPE pyquad.region_share AS (id bigint, name text, labels jsonb, mass float8, events float8);
COMMENT ON TYPE pyquad.region_share IS 'A row of masses_by_region: (id, name, labels, mass, events).';

CREATE TYPE pyquad.neighbour AS (name text, labels jsonb, distance float8);
COMMENT ON TYPE pyquad.neighbour IS 'A row of similar: (name, labels, distance).';
