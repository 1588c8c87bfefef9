-- Watches and their alarms

CREATE TABLE pyquad.watches (
    name text PRIMARY KEY,
    dataset text,
    every text NOT NULL,
    last_period date NOT NULL,
    alarms_raised integer NOT NULL DEFAULT 0,
    params jsonb NOT NULL
);
COMMENT ON TABLE pyquad.watches IS
    'A row for each watch: its dataset (NULL for a table of values), the length of its periods, the '
    'first day of the last one it handled, how many alarms it has raised, and its settings.';

-- What a monitor remembers, so that a later run needs only the new periods. Only the client reads it.
CREATE TABLE pyquad.watch_states (
    watch text PRIMARY KEY REFERENCES pyquad.watches ON DELETE CASCADE,
    categories text[] NOT NULL,
    state bytea NOT NULL
);
ALTER TABLE pyquad.watch_states ALTER state SET STORAGE EXTERNAL;  -- it arrives compressed
COMMENT ON TABLE pyquad.watch_states IS 'What each monitor remembers between runs. Its format is private.';

CREATE TABLE pyquad.watch_places (
    watch text REFERENCES pyquad.watches ON DELETE CASCADE,
    place_number integer,
    place text NOT NULL,
    geojson jsonb,
    PRIMARY KEY (watch, place_number)
);
COMMENT ON TABLE pyquad.watch_places IS
    'The places of each watch: tiles named z/x/y, regions, or the places of a table.';

CREATE TABLE pyquad.watch_periods (
    watch text REFERENCES pyquad.watches ON DELETE CASCADE,
    period date,
    total float8,
    statistic float8,
    control_limit float8,
    PRIMARY KEY (watch, period)
);
COMMENT ON TABLE pyquad.watch_periods IS
    'The control chart of each watch. total is NULL for a period without data, and statistic for '
    'that and for the baseline.';

CREATE TABLE pyquad.watch_hotspots (
    watch text REFERENCES pyquad.watches ON DELETE CASCADE,
    period date NOT NULL,
    category text,
    place_number integer NOT NULL,
    excess float8 NOT NULL
);
CREATE INDEX watch_hotspots_period ON pyquad.watch_hotspots (watch, period);
COMMENT ON TABLE pyquad.watch_hotspots IS
    'The hot-spots of each period, new or lasting, with their estimated excess in one period.';

CREATE TABLE pyquad.watch_alarms (
    watch text REFERENCES pyquad.watches ON DELETE CASCADE,
    alarm integer,
    place_number integer,
    period date NOT NULL,
    start date NOT NULL,
    category text,
    direction text NOT NULL CHECK (direction IN ('up', 'down')),
    observed float8 NOT NULL,
    expected float8 NOT NULL,
    score float8 NOT NULL,
    PRIMARY KEY (watch, alarm, place_number)
);
COMMENT ON TABLE pyquad.watch_alarms IS 'The rows behind pyquad.alarms.';

CREATE VIEW pyquad.alarms AS
SELECT a.watch, a.alarm, a.period, a.start, a.category, a.direction, p.place,
       a.observed, a.expected, a.score, p.geojson
FROM pyquad.watch_alarms a
JOIN pyquad.watch_places p ON p.watch = a.watch AND p.place_number = a.place_number;
COMMENT ON VIEW pyquad.alarms IS
    'A row for each place of each alarm. period and start are the first days of the period that '
    'raised it and of the one in which the change began; observed and expected are summed over '
    'those two and all between.';

-- Runs of one watch take turns, until their transactions end.
CREATE FUNCTION pyquad._lock_watch(name text) RETURNS void
LANGUAGE sql VOLATILE STRICT PARALLEL UNSAFE
RETURN pg_advisory_xact_lock(hashtext('pyquad.watch'), hashtext(name));

CREATE FUNCTION pyquad.drop_watch(watch text) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
BEGIN
    PERFORM pyquad._lock_watch(watch);
    DELETE FROM pyquad.watches WHERE name = watch;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('watch', watch);
    END IF;
END $$;
COMMENT ON FUNCTION pyquad.drop_watch IS 'Remove a watch with its alarms.';

CREATE FUNCTION pyquad.drop_alarm(watch text, alarm integer) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
BEGIN
    DELETE FROM pyquad.watch_alarms a WHERE a.watch = drop_alarm.watch AND a.alarm = drop_alarm.alarm;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('No watch named %L has an alarm %s.', watch, alarm);
    END IF;
END $$;
COMMENT ON FUNCTION pyquad.drop_alarm IS
    'Remove one alarm. The watch does not raise it again, nor use its number again.';
