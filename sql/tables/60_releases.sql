-- The account of what has been published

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
