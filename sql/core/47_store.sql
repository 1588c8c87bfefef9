-- Reading stored densities

-- A stored density's own tiles and steps, its id, and the ids of what they multiply. A mass needs no
-- steps, unless there is a parent to multiply in.
CREATE OR REPLACE FUNCTION pyquad._stored_own(
    name text, for_mass boolean DEFAULT false,
    OUT own pyquad.density, OUT base bigint, OUT parent bigint, OUT density_id bigint)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored record;
BEGIN
    SELECT t.density_id, t.tiles, t.heights, t.base, t.parent, d.total INTO stored
    FROM pyquad.densities d
    JOIN pyquad.packed_tiles t ON t.collection = home AND t.density_id = d.id
    WHERE d.collection = home AND d.name = _stored_own.name;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('density', name);
    END IF;
    own := CASE WHEN for_mass AND stored.parent IS NULL THEN pyquad._empty(NULL)
                ELSE pyquad._stored_steps(home, stored.density_id, 0) END;
    own := pyquad._density(stored.tiles, stored.heights, own._edges, own._levels, stored.total);
    base := stored.base;
    parent := stored.parent;
    density_id := stored.density_id;
END $$;

-- A stored density, with its parent multiplied in and without its base.
CREATE OR REPLACE FUNCTION pyquad._factored_name(name text, for_mass boolean DEFAULT false) RETURNS pyquad._factored
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored constant record := pyquad._stored_own(name, for_mass);
BEGIN
    IF stored.parent IS NULL THEN
        RETURN (stored.own, home, stored.base, false, ARRAY[stored.density_id])::pyquad._factored;
    END IF;
    RETURN (pyquad._multiplied(pyquad._stored_parent(home, stored.parent), stored.own),
            home, stored.base, false, ARRAY[stored.density_id, stored.parent])::pyquad._factored;
END $$;

CREATE OR REPLACE FUNCTION pyquad._with_base(f pyquad._factored) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad._on_stored_base(f.collection, f.base, f.factor, f.is_squared);
END $$;

-- A stored density without its axes, which only pay when it is evaluated at many points.
CREATE OR REPLACE FUNCTION pyquad._stored(name text) RETURNS pyquad.density
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE COST 500 AS $$
BEGIN
    RETURN pyquad._with_base(pyquad._factored_name(name));
END $$;

-- Every public function that gives a stored density is a VOLATILE wrapper around STABLE ones. The
-- planner then leaves the call in its WITH or subquery, and does not move it to each row that uses
-- it. Later it inlines the wrapper, so the call still sees the statement's snapshot.
CREATE OR REPLACE FUNCTION pyquad.get(name text) RETURNS pyquad.density
LANGUAGE sql VOLATILE STRICT PARALLEL SAFE COST 2000
RETURN pyquad._with_axes(pyquad._stored(name));
COMMENT ON FUNCTION pyquad.get(text) IS 'A stored density. An unknown name is an error.';

CREATE OR REPLACE FUNCTION pyquad.get(d pyquad.density) RETURNS pyquad.density
LANGUAGE sql VOLATILE STRICT PARALLEL SAFE COST 2000
RETURN pyquad._with_axes(d);
COMMENT ON FUNCTION pyquad.get(pyquad.density) IS
    'A density from a column of your own, unpacked. For many points, put this in FROM.';

-- What the client needs to read some densities as they are stored: their parents, and their rows.
CREATE OR REPLACE FUNCTION pyquad._parents_of(names text[])
RETURNS TABLE (collection text, id bigint, base bigint, own pyquad.density)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home text;
    wanted text[];
    parents bigint[];
    bases bigint[];
BEGIN
    FOR home, wanted IN SELECT split_part(name, '/', 1), array_agg(name) FROM unnest(names) AS name GROUP BY 1
    LOOP
        collection := home;
        SELECT array_agg(t.parent), array_agg(t.base) INTO parents, bases
        FROM pyquad.densities d
        JOIN pyquad.packed_tiles t ON t.collection = home AND t.density_id = d.id
        WHERE d.collection = home AND d.name = ANY (wanted);
        FOR id, base IN SELECT * FROM unnest(parents, bases) UNION SELECT unnest(bases), NULL LOOP
            CONTINUE WHEN id IS NULL;
            own := pyquad._stored_parent(home, id);
            RETURN NEXT;
        END LOOP;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pyquad._row_of(name text) RETURNS pyquad.densities
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    home constant text := split_part(name, '/', 1);
    stored pyquad.densities;
BEGIN
    SELECT * INTO stored FROM pyquad.densities d WHERE d.collection = home AND d.name = _row_of.name;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('density', name);
    END IF;
    RETURN stored;
END $$;

CREATE OR REPLACE FUNCTION pyquad._stored_at(name text, cell bigint, OUT value float8, OUT total float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    stored constant pyquad.densities := pyquad._row_of(name);
    own constant record := pyquad._page_level(stored.collection, stored.id, cell);
    above constant float8 := (pyquad._page_level(stored.collection, own.parent, cell)).level;
BEGIN
    value := pyquad._times(own.level, coalesce(above, 1))
        * coalesce((pyquad._page_level(stored.collection, own.base, cell)).level, 1);
    total := coalesce(stored.total, 'NaN');
END $$;

CREATE OR REPLACE FUNCTION pyquad.value(d text, lon float8, lat float8) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (pyquad._stored_at(d, pyquad._cell(lon, lat))).value;
COMMENT ON FUNCTION pyquad.value(text, float8, float8) IS 'The same, for a stored density''s name.';

CREATE OR REPLACE FUNCTION pyquad.intensity(d text, lon float8, lat float8) RETURNS float8
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
DECLARE
    here constant record := pyquad._stored_at(d, pyquad._cell(lon, lat));
BEGIN
    RETURN pyquad._required_total(here.total) * here.value;
END $$;
COMMENT ON FUNCTION pyquad.intensity(text, float8, float8) IS
    'The same, for a stored density''s name.';

-- Its body is text. In a parsed one, Citus would see a cycle with any view of densities that calls it.
CREATE OR REPLACE FUNCTION pyquad.total(d text) RETURNS float8
LANGUAGE sql STABLE PARALLEL SAFE
AS 'SELECT (pyquad._row_of(d)).total';
COMMENT ON FUNCTION pyquad.total(text) IS 'The same, for a stored density''s name.';
