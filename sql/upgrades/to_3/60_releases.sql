-- The account of what has been published, which is new in format 3.

-- It goes by the dataset's name, and holds each release's maps, so that neither dropping a dataset
-- nor dropping a published collection changes it. Rows are only ever added.
CREATE TABLE pyquad.releases (
    dataset text,
    number integer,
    released timestamptz NOT NULL DEFAULT now(),
    collection text NOT NULL,
    epsilon numeric NOT NULL CHECK (epsilon >= 0),
    budget numeric NOT NULL,
    unit text NOT NULL,
    period tsrange NOT NULL,
    request jsonb NOT NULL,
    digest bytea NOT NULL,  -- of the events, and as secret as they are
    maps jsonb,  -- each one's labels, total, params and number of tiles
    tiles bytea,  -- those of all the maps, end to end, each as int8send(key) || float8send(height)
    PRIMARY KEY (dataset, number)
);
COMMENT ON TABLE pyquad.releases IS
    'A row for each time that a dataset was published, with the epsilon that this spent on a period '
    'of the city''s clock. A repeat spends 0. The budget in force is that of the dataset''s last row. '
    'The columns after the request are private.';

-- Where policies cover events, the account is closed until an administrator writes one for it.
DO $$
DECLARE
    events record;
BEGIN
    SELECT bool_or(relrowsecurity) AS secured, bool_or(relforcerowsecurity) AS forced INTO events
    FROM pg_catalog.pg_class WHERE relnamespace = 'pyquad'::regnamespace
        AND relname IN ('datasets', 'packed_events');
    IF events.secured THEN
        ALTER TABLE pyquad.releases ENABLE ROW LEVEL SECURITY;
    END IF;
    IF events.secured AND events.forced THEN
        ALTER TABLE pyquad.releases FORCE ROW LEVEL SECURITY;
    END IF;
END $$;
