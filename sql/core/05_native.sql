-- The native kernel
--
-- 96_native.sql declares its functions, and docs/native.md describes it.

-- The text that a library must hold to fit this SQL and this server. Raise the number, here and in
-- native/functions.c, whenever one of the kernel's functions changes what it takes or gives.
CREATE OR REPLACE FUNCTION pyquad._library_mark() RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE
RETURN 'pyquad kernel 5 for PostgreSQL ' || current_setting('server_version_num')::integer / 10000 || '.';

-- Whether the kernel is declared and its library fits. It is then loaded, so the answer holds for
-- the session, and the planner may fold it. Parallel queries cannot catch errors, so it looks first.
CREATE OR REPLACE FUNCTION pyquad._has_library() RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    IF has_function_privilege(to_regprocedure('pg_catalog._pyquad_fits(text, pyquad._measure)'), 'EXECUTE') THEN
        IF pg_catalog._pyquad_fits(pyquad._library_mark()) THEN
            RETURN pg_catalog._pyquad_has_mark(pyquad._library_mark());
        END IF;
    END IF;
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION pyquad.has_native() RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN pyquad._has_library() AND coalesce(nullif(current_setting('pyquad.native', true), '')::boolean, true);
COMMENT ON FUNCTION pyquad.has_native IS
    'Whether the native kernel is in use. SET pyquad.native = off turns it off for a connection.';

-- The same for an expression that is inlined, where the planner decides once. Citus may send such an
-- expression to a worker that has no kernel.
CREATE OR REPLACE FUNCTION pyquad._inlines_native() RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RETURN pyquad.has_native() AND to_regclass('pg_catalog.pg_dist_partition') IS NULL;
END $$;
