-- The view of tiles works out each row with a call that reads other rows, which on a worker would be a
-- round trip each. So here it multiplies each density out whole.
CREATE OR REPLACE VIEW pyquad.tiles WITH (security_invoker) AS
SELECT id AS density_id, z, x, y, height FROM pyquad.densities, pyquad.coefficients(pyquad._stored(name));
