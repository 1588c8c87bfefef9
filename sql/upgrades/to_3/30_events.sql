-- The tables of events, from format 2 to 3.

DO $$
BEGIN
    ALTER TABLE pyquad.rejects
        ADD events integer, ADD weight float8, ADD time timestamptz, ADD local_time timestamp,
        ADD category text, ADD fields text;
END $$;
COMMENT ON TABLE pyquad.rejects IS
    'A row for each row that was read and did not become an event. Its key, and the columns after its '
    'record, are private: read those from pyquad.unlocated_events.';
