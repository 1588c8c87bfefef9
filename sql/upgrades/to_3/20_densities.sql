-- The tables of densities, from format 2 to 3. ../after_3/ fills the new columns.

-- This lets go of the columns below. It is dropped once the views that stand on it have been replaced.
CREATE OR REPLACE VIEW pyquad._coefficients AS
SELECT id, name, collection, NULL::pyquad.density AS flat FROM pyquad.densities;

DO $$
DECLARE
    propagates constant text := coalesce(current_setting('citus.enable_ddl_propagation', true), 'on');
BEGIN
    ALTER TABLE pyquad.packed_tiles ADD sizes float8[], ADD square_sizes float8[];
    ALTER TABLE pyquad.packed_steps ADD tiles bigint[], ADD heights float8[];
    -- The pages have these steps too, and the running masses can be had from them.
    ALTER TABLE pyquad.packed_parents
        DROP edges, DROP levels, DROP mass_before, DROP square_before,
        ALTER tiles DROP NOT NULL, ALTER heights DROP NOT NULL,
        ALTER lon_bits DROP NOT NULL, ALTER lat_bits DROP NOT NULL,
        ADD sizes float8[], ADD square_sizes float8[], ADD digest bigint,
        ADD pages bigint[], ADD means float8[], ADD square_means float8[];

    -- Citus cannot tell these to the shards that it has, which are only a little slower for it.
    PERFORM set_config('citus.enable_ddl_propagation', 'off', true);
    ALTER TABLE pyquad.packed_tiles
        ALTER tiles SET STORAGE EXTERNAL, ALTER heights SET STORAGE EXTERNAL,
        ALTER sizes SET STORAGE EXTERNAL, ALTER square_sizes SET STORAGE EXTERNAL;
    ALTER TABLE pyquad.packed_parents ALTER pages SET STORAGE EXTERNAL;
    ALTER TABLE pyquad.packed_steps
        ALTER edges SET STORAGE MAIN, ALTER levels SET STORAGE MAIN,
        ALTER tiles SET STORAGE MAIN, ALTER heights SET STORAGE MAIN;
    PERFORM set_config('citus.enable_ddl_propagation', propagates, true);
END $$;
