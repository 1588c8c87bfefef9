-- Declaring the native kernel
--
-- Its functions go into pg_catalog, which pg_dump leaves out, and only unparsed bodies name them. So
-- a dump never needs the library. Each has an unused last argument of one of pyquad's types, so that
-- it is dropped with the schema.

CREATE OR REPLACE FUNCTION pyquad._kernel_signatures() RETURNS TABLE (name text, arguments text, result text)
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$ VALUES
    ('has_mark', 'text', 'boolean'),
    ('value', 'float8[], float8[], float8, float8', 'float8'),
    ('cells', 'float8[], float8[]', 'float8[]'),
    ('with_axes', 'pyquad.density', 'pyquad.density'),
    ('flat', 'pyquad.density', 'pyquad.density'),
    ('flat_steps', 'pyquad.density', 'pyquad.density'),
    ('multiplied', 'pyquad.density, pyquad.density', 'pyquad.density'),
    ('multiplied_steps', 'pyquad.density, pyquad.density', 'pyquad.density'),
    ('times_around', 'bigint[], float8[], pyquad.density', 'float8[]'),
    ('scaled', 'float8[], float8', 'float8[]'),
    ('squares', 'float8[], float8', 'float8[]'),
    ('same_base', 'pyquad.density, pyquad.density', 'boolean'),
    ('merged', 'bigint[], float8[], float8', 'pyquad._measure'),
    ('from_heights', 'bigint[], float8[], float8, boolean', 'pyquad.density'),
    ('sum', 'pyquad.density[], float8[]', 'pyquad.density'),
    ('product', 'pyquad.density[]', 'pyquad.density'),
    ('product_on_base', 'pyquad.density, pyquad.density[]', 'pyquad.density'),
    ('peaked_product', 'pyquad.density[]', 'pyquad.density'),
    ('base_masses', 'bigint[], float8[], float8[], float8[]', 'float8[]'),
    ('box_measure', 'bigint[], float8[], float8[], float8[], float8, float8, float8, float8', 'pyquad._measure'),
    ('region_measure', 'bigint[], float8[], float8[], float8[], bytea', 'pyquad._measure'),
    ('integral', 'bigint[], float8[], bigint[], float8[], float8', 'float8'),
    ('hotspots', 'pyquad.density, float8, boolean', 'SETOF pyquad.hotspot'),
    ('distance', 'pyquad.density, pyquad.density', 'float8'),
    ('distances', 'pyquad.density, pyquad.density, pyquad.density[], bigint[], float8[]', 'float8[]'),
    ('thinned', 'pyquad.density, integer, float8', 'pyquad.density'),
    ('vector_tile', 'pyquad.density, bigint, integer', 'bytea'),
    ('joined_pages', 'refcursor, boolean', 'pyquad.density'),
    ('sum_of_rows', 'refcursor, float8', 'pyquad._measure'),
    ('distinct_sizes', 'refcursor', 'pyquad._measure'),
    ('masses_under', 'refcursor, refcursor, float8', 'SETOF float8[]'),
    ('coefficient', 'text, bigint[], bigint[], float8[], bigint, bigint', 'float8'),
    ('ranked_points',
     'refcursor, pyquad.density[], pyquad.density, text[], jsonb[], bigint[], float8[], bigint[], integer',
     'SETOF pyquad.ranked_point'),
    ('ranked', 'refcursor, refcursor, bigint, integer', 'TABLE (id bigint, value float8, probability float8)')
$$;

CREATE OR REPLACE FUNCTION pyquad._kernel_functions() RETURNS TABLE (routine regprocedure, is_member boolean)
LANGUAGE sql STABLE PARALLEL SAFE SET search_path = '' AS $$
    SELECT oid, EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (p.tableoid, p.oid, 'e'))
    FROM pg_proc p WHERE pronamespace = 'pg_catalog'::regnamespace AND proname LIKE '\_pyquad\_%'
$$;

CREATE OR REPLACE FUNCTION pyquad._declare_kernel(library text) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE SET search_path = '' AS $$
DECLARE
    tie constant text := 'pyquad._measure DEFAULT ''(,)''';
    f record;
BEGIN
    -- Only a superuser may read a file, so this one function runs as its owner.
    EXECUTE format(
        'CREATE FUNCTION pg_catalog._pyquad_fits(mark text, %s) RETURNS boolean '
        'LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %L',
        tie,
        format('SELECT mark = %1$L AND position(%1$L::bytea IN pg_read_binary_file(%2$L, 0, 1 << 18, true)) > 0',
               pyquad._library_mark(), library));
    FOR f IN SELECT * FROM pyquad._kernel_signatures() LOOP
        EXECUTE format(
            'CREATE FUNCTION pg_catalog._pyquad_%s(%s, %s) RETURNS %s LANGUAGE c %s STRICT PARALLEL SAFE AS %L, %L',
            f.name, f.arguments, tie, f.result,
            CASE WHEN f.arguments LIKE 'refcursor%' OR f.name = 'coefficient' THEN 'STABLE' ELSE 'IMMUTABLE' END,
            library, 'pyquad_' || f.name);
    END LOOP;
    FOR f IN SELECT routine FROM pyquad._kernel_functions(), pg_extension WHERE extname = 'pyquad' AND NOT is_member
    LOOP
        EXECUTE 'ALTER EXTENSION pyquad ADD FUNCTION ' || f.routine;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pyquad.enable_native() RETURNS boolean
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path = '' AS $$
DECLARE
    propagates constant text := coalesce(current_setting('citus.enable_ddl_propagation', true), 'on');
    old record;
    library text;
    was_declared boolean;
    is_usable boolean;
BEGIN
    -- EXECUTE, as a cached plan would have the answer folded into it.
    EXECUTE 'SELECT pyquad._has_library()' INTO is_usable;
    IF is_usable OR NOT (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) THEN
        RETURN is_usable;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtext('pyquad.install'), 0);
    PERFORM set_config('citus.enable_ddl_propagation', 'off', true);  -- each node decides for itself
    FOR old IN SELECT * FROM pyquad._kernel_functions() LOOP
        IF old.is_member THEN
            EXECUTE 'ALTER EXTENSION pyquad DROP FUNCTION ' || old.routine;
        END IF;
        EXECUTE 'DROP FUNCTION ' || old.routine;
    END LOOP;
    was_declared := FOUND;
    -- The embedded server keeps it in its data directory.
    FOR library IN
        SELECT folder || '/pyquad_native' || suffix
        FROM unnest(ARRAY['.', (SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR')]) AS folder,
            unnest('{.so,.dylib}'::text[]) AS suffix
    LOOP
        BEGIN
            is_usable := position(
                pyquad._library_mark()::bytea IN pg_read_binary_file(library, 0, 1 << 18, true)) > 0;
            CONTINUE WHEN is_usable IS NOT TRUE;
            PERFORM pyquad._declare_kernel(library);
            EXIT;
        EXCEPTION WHEN OTHERS THEN
            is_usable := false;
            RAISE WARNING 'pyquad runs as plain SQL, as its native kernel cannot be used: %', SQLERRM;
        END;
    END LOOP;
    IF is_usable OR was_declared THEN
        ALTER FUNCTION pyquad.has_native() STABLE;  -- so that every session plans again
    END IF;
    PERFORM set_config('citus.enable_ddl_propagation', propagates, true);
    RETURN is_usable IS TRUE;
END $$;
COMMENT ON FUNCTION pyquad.enable_native IS
    'Have this database use the native kernel if the server has it, and say whether it can. It takes '
    'a superuser. Installing pyquad calls it.';

SELECT pyquad.enable_native();
