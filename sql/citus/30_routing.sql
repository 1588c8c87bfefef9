-- Run each question about one collection beside its shard.
--
-- As they are, the reading functions work on a coordinator. But each of their statements is then a
-- round trip, is planned afresh, and sees another moment. So every shard gets a schema with copies
-- of them that name its own tables, and each original first tries to pass its call to the copy:
-- one round trip, with cached plans and one snapshot. The copies are on every node, so a shard may
-- move. This file must follow core/, which puts the originals back.

-- The one collection that a name, some names or a map's query is about, or NULL.
CREATE OR REPLACE FUNCTION pyquad._home(name text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN split_part(name, '/', 1);

CREATE OR REPLACE FUNCTION pyquad._home(names text[]) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (SELECT min(home) FROM unnest(names) AS name, pyquad._home(name) AS home
        HAVING count(DISTINCT home) = 1);

CREATE OR REPLACE FUNCTION pyquad._home(query jsonb) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pyquad._home(ARRAY(
    SELECT name #>> '{}' FROM unnest('{name,union,intersection,collection}'::text[]) AS kind,
        jsonb_array_elements('[]' || (query -> kind)) AS name));

-- The statement that makes a call on a collection's shard, or NULL if that has no copies. It gives
-- no row if the collection is not there. The call takes `first` for its first argument.
CREATE OR REPLACE FUNCTION pyquad._routed(home text, call text) RETURNS text
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN (
        SELECT format(
            'SELECT answer.* FROM (SELECT $1 FROM pyquad.densities WHERE collection = %L LIMIT 1) '
            'AS given (first), %s.%s AS answer', home, copies, call)
        FROM pg_catalog.pg_dist_partition, to_regnamespace(
            'pyquad_shard_' || pg_catalog.get_shard_id_for_distribution_column(logicalrelid, home)
        ) AS copies
        WHERE logicalrelid = 'pyquad.densities'::regclass AND copies IS NOT NULL);
END $$;

-- A function of one stored density goes to it too, or its whole base would come to the coordinator.
-- Only PL/pgSQL can be routed, so the overloads that take a name are written again in that.
DO $$
DECLARE
    overload record;
BEGIN
    FOR overload IN
        SELECT prosrc, proretset, pg_get_functiondef(oid) AS definition FROM pg_proc
        WHERE pronamespace = 'pyquad'::regnamespace AND provolatile = 's'
            AND prosrc ~ '^SELECT [^(]+\(pyquad\._stored\(\$1\M[^(]*$'
            AND 'pyquad.density'::regtype <> ALL (proargtypes)
    LOOP
        EXECUTE replace(replace(overload.definition, 'LANGUAGE sql', 'LANGUAGE plpgsql'), overload.prosrc,
            format(CASE WHEN overload.proretset THEN 'BEGIN RETURN QUERY %s; END'
                        ELSE 'BEGIN RETURN (%s); END' END, overload.prosrc));
    END LOOP;
END $$;

DO $routing$
DECLARE
    -- The PL/pgSQL functions that read densities, themselves or through others.
    readers constant oid[] := ARRAY(
        WITH RECURSIVE candidate AS (
            SELECT p.oid, proname, prosrc FROM pg_proc p JOIN pg_language l ON l.oid = prolang
            WHERE pronamespace = 'pyquad'::regnamespace AND lanname = 'plpgsql'
                AND provolatile = 's' AND proname <> '_routed'
        ), reader AS (
            SELECT * FROM candidate
            WHERE prosrc ~ 'pyquad\.(densities|packed_(tiles|steps|parents))\M'
            UNION
            SELECT caller.* FROM reader
            JOIN candidate caller ON strpos(caller.prosrc, 'pyquad.' || reader.proname || '(') > 0)
        SELECT oid FROM reader);
    -- A call that can only mean one of them.
    their_calls constant text := format('pyquad\.(%s)\(', string_agg(proname, '|'))
        FROM (SELECT proname FROM pg_proc WHERE pronamespace = 'pyquad'::regnamespace
              GROUP BY proname HAVING bool_and(oid = ANY (readers))) AS unmistakable;
    stale text;
    shard record;
    routine record;
    body text;
BEGIN
    SET LOCAL check_function_bodies = off;  -- most nodes lack a copy's tables
    FOR stale IN SELECT nspname FROM pg_namespace WHERE nspname ~ '^pyquad_shard_\d+$' LOOP
        EXECUTE format('DROP SCHEMA %I CASCADE', stale);
    END LOOP;

    FOR shard IN
        SELECT 'pyquad_shard_' || first.shardid AS copies, array_agg(relname::text) AS tables,
               array_agg(beside.shardid) AS ids
        FROM pg_dist_shard first JOIN pg_dist_shard beside USING (shardminvalue)
        JOIN pg_class c ON c.oid = beside.logicalrelid
        WHERE first.logicalrelid = 'pyquad.densities'::regclass
            AND relnamespace = 'pyquad'::regnamespace
            AND relname IN ('densities', 'packed_tiles', 'packed_steps', 'packed_parents')
        GROUP BY first.shardid
    LOOP
        EXECUTE format('CREATE SCHEMA %1$I; GRANT USAGE ON SCHEMA %1$I TO PUBLIC', shard.copies);
        FOR routine IN
            SELECT prosrc, pg_get_functiondef(oid) AS definition FROM pg_proc WHERE oid = ANY (readers)
        LOOP
            body := regexp_replace(routine.prosrc, their_calls, shard.copies || '.\1(', 'g');
            FOR i IN 1 .. cardinality(shard.tables) LOOP
                body := regexp_replace(
                    body, format('((?:FROM|JOIN)\s+pyquad\.%s)\M', shard.tables[i]),
                    '\1_' || shard.ids[i], 'g');
            END LOOP;
            EXECUTE regexp_replace(
                replace(routine.definition, routine.prosrc, body), 'pyquad', shard.copies);
        END LOOP;
    END LOOP;

    FOR routine IN
        SELECT p.oid::regprocedure AS signature, prosrc, pg_get_functiondef(p.oid) AS definition,
               proretset, prorettype::regtype, outputs,
               prorettype <> 'void'::regtype
                   AND proargnames[1] IN ('name', 'd', 'collection', 'home', 'names', 'query')
                   AND proargtypes[0] = ANY ('{text,text[],jsonb}'::regtype[]) AS is_routed,
               format('%I(%s)', proname, regexp_replace(inputs, '\$1', 'first')) AS call, inputs
        FROM pg_proc p,
            LATERAL (SELECT string_agg('$' || i, ', ') FROM generate_series(1, pronargs) AS i)
                AS given (inputs),
            LATERAL (SELECT string_agg(format('%1$I := _answer.%1$I;', name), ' ')
                     FROM unnest(proargnames, proargmodes) AS argument (name, mode) WHERE mode = 'o')
                AS taken (outputs)
        WHERE p.oid = ANY (readers)
    LOOP
        IF routine.is_routed THEN
            -- Without a shard's copies, or without the collection, the original block answers.
            body := format($body$
DECLARE
    _home constant text := pyquad._home($1);
    _remote constant text := pyquad._routed(_home, %1$L);
    _rows bigint;
    _answer %2$s;
BEGIN
    IF _remote IS NOT NULL THEN
        %3$s USING %4$s;
        GET DIAGNOSTICS _rows = ROW_COUNT;
        IF _rows = 0 THEN  -- an empty answer, or no such collection
            _rows := count(*) FROM (
                SELECT FROM pyquad.densities d WHERE d.collection = _home LIMIT 1) AS member;
        END IF;
        IF _rows > 0 THEN
            %5$s;
        END IF;
    END IF;
%6$s;
END $body$,
                routine.call,
                routine.prorettype,
                CASE WHEN routine.proretset THEN 'RETURN QUERY EXECUTE _remote'
                     ELSE 'EXECUTE _remote INTO _answer' END,
                routine.inputs,
                CASE WHEN routine.proretset THEN 'RETURN'
                     ELSE coalesce(routine.outputs || ' RETURN', 'RETURN _answer') END,
                routine.prosrc);
            EXECUTE replace(routine.definition, routine.prosrc, body);
        END IF;
        -- Citus has no generic plan for most statements, and sends arguments as text. And in
        -- SELECT pyquad.value(name, ...) FROM pyquad.densities it is a worker that makes the call,
        -- which Citus forbids by default for the sake of functions that write.
        EXECUTE format(
            'ALTER FUNCTION %s SET plan_cache_mode = auto SET extra_float_digits = 3 '
            'SET citus.allow_nested_distributed_execution = on', routine.signature);
    END LOOP;

    -- Citus cannot run a query from a parallel worker. A public function that takes a name may need to.
    FOR routine IN
        SELECT oid::regprocedure AS signature FROM pg_proc
        WHERE pronamespace = 'pyquad'::regnamespace AND prokind = 'f' AND proparallel = 's'
            AND (oid = ANY (readers) OR provolatile <> 'i' AND proname NOT LIKE '\_%'
                AND proargtypes::oid[] && '{text,json}'::regtype[]::oid[])
    LOOP
        EXECUTE format('ALTER FUNCTION %s PARALLEL RESTRICTED', routine.signature);
    END LOOP;
END $routing$;
