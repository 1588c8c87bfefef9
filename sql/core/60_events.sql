-- Events

CREATE OR REPLACE VIEW pyquad.events WITH (security_invoker) AS
SELECT e.dataset_id, e.lon, e.lat, e.weight, e.time, e.local_time, e.category,
       jsonb_object(d.attributes[1:cardinality(f.texts)], f.texts) AS attributes,
       f.texts AS attribute_values,
       e.load_id, e.line
FROM pyquad.packed_events e
CROSS JOIN LATERAL (SELECT string_to_array(e.fields, E'\x1f', '')) AS f (texts)
-- A subquery, as Citus 13.2 crashes on a join with a local table that has a policy.
LEFT JOIN (SELECT id, attributes FROM pyquad.datasets) AS d ON d.id = e.dataset_id;
COMMENT ON VIEW pyquad.events IS
    'A row for each event. local_time is on the city''s clock. attributes holds the other columns '
    'as text, and attribute_values, which is quicker, has them in the order of datasets.attributes.';

CREATE OR REPLACE VIEW pyquad.unlocated_events WITH (security_invoker) AS
SELECT r.dataset_id, r.weight, r.time, r.local_time, r.category,
       jsonb_object(d.attributes[1:cardinality(f.texts)], f.texts) AS attributes,
       f.texts AS attribute_values,
       r.load_id, r.line
FROM pyquad.rejects r
CROSS JOIN LATERAL generate_series(1, r.events)
CROSS JOIN LATERAL (SELECT string_to_array(r.fields, E'\x1f', '')) AS f (texts)
LEFT JOIN (SELECT id, attributes FROM pyquad.datasets) AS d ON d.id = r.dataset_id;
COMMENT ON VIEW pyquad.unlocated_events IS
    'A row for each event that was rejected only for its position, with the other columns of '
    'pyquad.events.';

CREATE OR REPLACE FUNCTION pyquad._lock_dataset(name text) RETURNS void
LANGUAGE sql VOLATILE STRICT PARALLEL UNSAFE
RETURN pg_advisory_xact_lock(hashtext('pyquad.dataset'), hashtext(name));

CREATE OR REPLACE FUNCTION pyquad.drop_dataset(dataset text) RETURNS bigint
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
DECLARE
    dropped pyquad.datasets;
BEGIN
    PERFORM pyquad._lock_dataset(dataset);
    DELETE FROM pyquad.datasets WHERE name = dataset RETURNING * INTO dropped;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('dataset', dataset);
    END IF;
    DELETE FROM pyquad.packed_events WHERE dataset_id = dropped.id;
    DELETE FROM pyquad.rejects WHERE dataset_id = dropped.id;
    DELETE FROM pyquad.loads WHERE dataset_id = dropped.id;
    RETURN dropped.events;
END $$;
COMMENT ON FUNCTION pyquad.drop_dataset IS
    'Remove a dataset, and count the events that it had. Densities fitted to it stay.';
