-- The types, from format 2 to 3.

CREATE TYPE pyquad._factored AS (
    factor pyquad.density, collection text, base bigint, is_squared boolean, sources bigint[]);

CREATE TYPE pyquad.region_share AS (id bigint, name text, labels jsonb, mass float8, events float8);
COMMENT ON TYPE pyquad.region_share IS 'A row of masses_by_region: (id, name, labels, mass, events).';

CREATE TYPE pyquad.neighbour AS (name text, labels jsonb, distance float8);
COMMENT ON TYPE pyquad.neighbour IS 'A row of similar: (name, labels, distance).';
