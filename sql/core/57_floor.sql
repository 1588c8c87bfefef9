-- Points far from all events

-- The value up to which a stored density has only its floor. A fit records it.
CREATE OR REPLACE FUNCTION pyquad._floor_of(name text) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    floor constant jsonb := params -> 'floor'
        FROM pyquad.densities d WHERE d.collection = home AND d.name = _floor_of.name;
BEGIN
    RETURN CASE WHEN jsonb_typeof(floor) = 'number' THEN floor::float8 ELSE 0 END;
END $$;

-- For each of some points' likeliest densities, whether it wins on its floor. One that shares no base
-- has wider tails than the rest, and wins on those: it is then a little above its floor, where all
-- the densities together are not.
CREATE OR REPLACE FUNCTION pyquad._on_floor(
    collection text, labels jsonb, names text[], heights float8[], probabilities float8[])
RETURNS boolean[]
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    a_little constant float8 := 10;
BEGIN
    RETURN ARRAY(
        WITH winner AS MATERIALIZED (
            SELECT w.name, pyquad._floor_of(w.name) AS floor,
                (SELECT d.total FROM pyquad.densities d
                 WHERE d.collection = _on_floor.collection AND d.name = w.name) AS total
            FROM (SELECT DISTINCT unnest(names) AS name) AS w)
        SELECT CASE WHEN p.height <= w.floor THEN true
                    WHEN p.height > a_little * w.floor OR w.total IS NULL THEN false
                    ELSE p.height * w.total <= w.floor * p.probability
                        * (SELECT sum(m.total) FROM pyquad.members(_on_floor.collection, _on_floor.labels) m) END
        FROM unnest(names, heights, probabilities) WITH ORDINALITY AS p (name, height, probability, place)
        JOIN winner w USING (name)
        ORDER BY p.place);
END $$;

CREATE OR REPLACE FUNCTION pyquad.only_floor(collection text, lon float8, lat float8, labels jsonb DEFAULT '{}')
RETURNS boolean
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    likeliest pyquad.ranked;
BEGIN
    SELECT * INTO likeliest FROM pyquad.classify(collection, lon, lat, labels, 1);
    RETURN NOT FOUND OR pyquad._on_floor(collection, labels, ARRAY[likeliest.name],
        ARRAY[likeliest.value], ARRAY[likeliest.probability]) = '{t}';
END $$;
COMMENT ON FUNCTION pyquad.only_floor IS
    'Whether a point is so far from all events that even the likeliest density has little but its floor '
    'there, or none is above 0. classify then says nothing about the place.';
