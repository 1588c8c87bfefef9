-- pg_dump leaves out the rows of an extension's tables unless they are registered.
DO $$
DECLARE
    stored regclass;
BEGIN
    FOR stored IN
        SELECT oid FROM pg_catalog.pg_class
        WHERE relnamespace = 'pyquad'::regnamespace AND relkind IN ('r', 'S')
            AND oid IN (SELECT objid FROM pg_catalog.pg_depend WHERE deptype = 'e')
    LOOP
        PERFORM pg_catalog.pg_extension_config_dump(stored, '');
    END LOOP;
END $$;
