-- Wherever a public function takes a density, it also takes a stored density's name. This writes
-- the overloads that are not there yet: one for each way to choose which arguments are names.
CREATE OR REPLACE PROCEDURE pyquad._overload_with_names()
LANGUAGE plpgsql SET search_path = '' AS $$
DECLARE
    original record;
    overload record;
BEGIN
    FOR original IN
        SELECT p.*, array_positions(ARRAY(SELECT unnest(p.proargtypes)), t.oid) AS slots
        FROM pg_proc p JOIN pg_type t ON t.oid = 'pyquad.density'::regtype
        WHERE p.pronamespace = t.typnamespace AND p.prokind = 'f' AND p.proname NOT LIKE '\_%'
            AND t.oid = ANY (p.proargtypes) AND strpos(p.prosrc, 'pyquad._stored($') = 0
    LOOP
        FOR choice IN 1 .. (1 << cardinality(original.slots)) - 1 LOOP
            SELECT string_agg(format('%I %s', name, type) || coalesce(' DEFAULT ' || fallback, ''),
                              ', ') AS parameters,
                   string_agg(type::text, ', ') AS types,
                   string_agg(format(CASE WHEN by_name THEN 'pyquad._stored($%s)' ELSE '$%s' END, i), ', ') AS arguments
            INTO overload
            FROM generate_series(1, original.pronargs) AS i,
                coalesce((choice >> (array_position(original.slots, i) - 1)) & 1 = 1, false)
                    AS by_name,
                LATERAL (
                    SELECT original.proargnames[i], pg_get_function_arg_default(original.oid, i),
                        CASE WHEN by_name THEN 'text' ELSE original.proargtypes[i - 1]::regtype END
                ) AS parameter (name, fallback, type);
            CONTINUE WHEN EXISTS (
                SELECT FROM pg_proc  -- one that was not written here
                WHERE oid = to_regprocedure(format('pyquad.%I(%s)', original.proname, overload.types))
                    AND strpos(prosrc, 'pyquad._stored($') = 0);
            EXECUTE format(
                'CREATE OR REPLACE FUNCTION pyquad.%1$I(%2$s) RETURNS %3$s LANGUAGE sql %4$s COST 10000 AS %5$L;'
                'COMMENT ON FUNCTION pyquad.%1$I(%6$s) IS %7$L',
                original.proname, overload.parameters, pg_get_function_result(original.oid),
                CASE WHEN original.provolatile = 'v' OR original.prorettype = 'pyquad.density'::regtype
                     THEN 'VOLATILE' ELSE 'STABLE' END  -- get says why
                    || CASE original.proparallel WHEN 's' THEN ' PARALLEL SAFE' ELSE '' END,
                format(CASE WHEN original.proretset THEN 'SELECT * FROM pyquad.%I(%s)'
                            ELSE 'SELECT pyquad.%I(%s)' END, original.proname, overload.arguments),
                overload.types, 'The same, for a stored density''s name.');
        END LOOP;
    END LOOP;
END $$;

CALL pyquad._overload_with_names();
