-- Finish an upgrade: drop the old private functions, and give each new object the owner and the
-- rights of an old one of its kind. Results and releases are of a kind with the events.
DO $$
DECLARE
    older constant oid[] := current_setting('pyquad.older_objects');
    added record;
    given record;
BEGIN
    EXECUTE (
        SELECT 'DROP ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_catalog.pg_proc
        WHERE pronamespace = 'pyquad'::regnamespace AND proname LIKE '\_old\_%');
    FOR added IN
        SELECT CASE c.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END AS kind,
               c.oid::regclass::text AS name, model.relowner AS owner, model.relacl AS rights
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_class model ON model.oid = CASE
            WHEN c.relkind = 'S' THEN 'pyquad.densities_id_seq'
            WHEN c.relname ~ 'result|release|events' THEN 'pyquad.packed_events'
            ELSE 'pyquad.packed_tiles' END::regclass
        WHERE c.relnamespace = model.relnamespace AND c.relkind IN ('r', 'v', 'S')
            AND c.oid <> ALL (older)
        UNION ALL
        SELECT 'ROUTINE', p.oid::regprocedure::text, model.proowner, model.proacl
        FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_proc model USING (pronamespace)
        WHERE model.oid = 'pyquad.get(text)'::regprocedure AND p.oid <> ALL (older)
        UNION ALL
        SELECT 'TYPE', t.oid::regtype::text, model.typowner, model.typacl
        FROM pg_catalog.pg_type t JOIN pg_catalog.pg_type model USING (typnamespace)
        JOIN pg_catalog.pg_class c ON c.oid = t.typrelid AND c.relkind = 'c'
        WHERE model.oid = 'pyquad.density'::regtype AND t.oid <> ALL (older)
        ORDER BY kind DESC  -- a table before its sequence, which follows its owner
    LOOP
        EXECUTE format('ALTER %s %s OWNER TO %s', added.kind, added.name, added.owner::regrole);
        CONTINUE WHEN added.rights IS NULL;
        EXECUTE format('REVOKE ALL ON %s %s FROM PUBLIC', added.kind, added.name);
        FOR given IN SELECT * FROM aclexplode(added.rights) LOOP
            EXECUTE format('GRANT %s ON %s %s TO %s', given.privilege_type, added.kind, added.name,
                coalesce(nullif(given.grantee, 0)::regrole::text, 'PUBLIC'));
        END LOOP;
    END LOOP;
END $$;

-- Our views run with their caller's rights, also from inside a user's view. To grant what lies
-- behind one might show more than was meant, so that is left to the administrator.
DO $$
DECLARE
    lacking record;
BEGIN
    FOR lacking IN
        WITH RECURSIVE reads AS (
            SELECT ev_class AS view, refobjid AS relation, relnamespace
            FROM pg_catalog.pg_rewrite r JOIN pg_catalog.pg_class c ON c.oid = ev_class AND relkind = 'v'
            JOIN pg_catalog.pg_depend ON (classid, objid, refclassid) = (r.tableoid, r.oid, c.tableoid)
            WHERE refobjid <> ev_class
        ), behind AS (
            SELECT view, relation FROM reads WHERE relnamespace = 'pyquad'::regnamespace
            UNION
            SELECT reads.view, behind.relation FROM behind JOIN reads ON reads.relation = behind.view)
        SELECT coalesce(quote_ident(rolname), 'PUBLIC') AS role,
               string_agg(DISTINCT view::regclass::text, ', ') AS views,
               string_agg(DISTINCT relation::regclass::text, ', ') AS relations
        FROM behind JOIN pg_catalog.pg_class c ON c.oid = view,
            aclexplode(relacl) LEFT JOIN pg_catalog.pg_roles r ON r.oid = grantee
        WHERE privilege_type = 'SELECT'
            AND NOT has_table_privilege(coalesce(rolname, 'public'), relation, 'SELECT')
        GROUP BY 1
    LOOP
        RAISE WARNING USING ERRCODE = '01Q00', MESSAGE = format(
            'Views run with their caller''s rights, so %1$s can read %2$s only after: '
            'GRANT SELECT ON %3$s TO %1$s', lacking.role, lacking.views, lacking.relations);
    END LOOP;
END $$;
