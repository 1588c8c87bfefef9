-- Schema version
--
-- The core needs nothing but PostgreSQL 15. Every name is qualified, so it works with an empty
-- search_path. Names that start with an underscore are private. The text is all Latin-1, so that
-- it installs in databases of that encoding too.

CREATE OR REPLACE FUNCTION pyquad.schema_version() RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 3;
COMMENT ON FUNCTION pyquad.schema_version IS 'The version of the installed schema and stored format.';

CREATE OR REPLACE FUNCTION pyquad._refuse(message text) RETURNS float8
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RAISE invalid_parameter_value USING MESSAGE = message;
END $$;

CREATE OR REPLACE FUNCTION pyquad._unknown(kind text, name text) RETURNS float8
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    advice text;
BEGIN
    IF kind = 'density' THEN
        SELECT format(CASE WHEN lower(d.name) = lower(_unknown.name) THEN 'did you mean %L?'
                           ELSE 'name one of that collection, such as %L.' END, d.name)
        INTO advice
        FROM pyquad.densities d WHERE d.collection = split_part(_unknown.name, '/', 1)
        ORDER BY lower(d.name) <> lower(_unknown.name),
            NOT starts_with(lower(replace(d.name, '%2F', '/')) || '/', lower(replace(_unknown.name, '%2F', '/')) || '/'),
            d.total DESC NULLS LAST, d.name
        LIMIT 1;
    ELSIF kind = 'collection' AND name LIKE '%/%' THEN
        advice := 'a collection''s name is the part before the first /.';
    ELSIF kind = 'collection' AND to_regclass('pyquad.datasets') IS NOT NULL THEN  -- not on a Citus worker
        SELECT 'fit the dataset of that name first.' INTO advice
        FROM pyquad.datasets d WHERE d.name = _unknown.name;
    END IF;
    RAISE no_data_found USING
        MESSAGE = format('There is no %s named %L%s', kind, name, coalesce(': ' || advice, '.'));
END $$;
