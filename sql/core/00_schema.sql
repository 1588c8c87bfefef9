-- Schema version
--
-- The core needs nothing but PostgreSQL 15. Every name is qualified, so it works with an empty
-- search_path. Names that start with an underscore are private.

CREATE FUNCTION pyquad.schema_version() RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 1;
COMMENT ON FUNCTION pyquad.schema_version IS 'The version of the installed schema and stored format.';

CREATE FUNCTION pyquad._refuse(message text) RETURNS float8
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RAISE invalid_parameter_value USING MESSAGE = message;
END $$;

CREATE FUNCTION pyquad._unknown(kind text, name text) RETURNS float8
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RAISE no_data_found USING MESSAGE = format('There is no %s named %L.', kind, name);
END $$;
