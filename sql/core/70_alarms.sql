-- Watches and their alarms

CREATE OR REPLACE VIEW pyquad.alarms WITH (security_invoker) AS
SELECT a.watch, a.alarm, a.period, a.start, a.category, a.direction, p.place,
       a.observed, a.expected, a.score, p.geojson, a.adjusted
FROM pyquad.watch_alarms a
JOIN pyquad.watch_places p ON p.watch = a.watch AND p.place_number = a.place_number;
COMMENT ON VIEW pyquad.alarms IS
    'A row for each place of each alarm. period and start are the first days of the period that '
    'raised it and of the one in which the change began; observed and expected are summed over '
    'those two and all between. adjusted is observed less the part that is likely to be chance or to fade.';

-- Runs of one watch take turns, until their transactions end.
CREATE OR REPLACE FUNCTION pyquad._lock_watch(name text) RETURNS void
LANGUAGE sql VOLATILE STRICT PARALLEL UNSAFE
RETURN pg_advisory_xact_lock(hashtext('pyquad.watch'), hashtext(name));

CREATE OR REPLACE FUNCTION pyquad.drop_watch(watch text) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
BEGIN
    PERFORM pyquad._lock_watch(watch);
    DELETE FROM pyquad.watches WHERE name = watch;
    IF NOT FOUND THEN
        PERFORM pyquad._unknown('watch', watch);
    END IF;
    DELETE FROM pyquad.watch_states t WHERE t.watch = drop_watch.watch;
    DELETE FROM pyquad.watch_places t WHERE t.watch = drop_watch.watch;
    DELETE FROM pyquad.watch_periods t WHERE t.watch = drop_watch.watch;
    DELETE FROM pyquad.watch_hotspots t WHERE t.watch = drop_watch.watch;
    DELETE FROM pyquad.watch_alarms t WHERE t.watch = drop_watch.watch;
END $$;
COMMENT ON FUNCTION pyquad.drop_watch IS 'Remove a watch with its alarms.';

CREATE OR REPLACE FUNCTION pyquad.drop_alarm(watch text, alarm integer) RETURNS void
LANGUAGE plpgsql VOLATILE STRICT PARALLEL UNSAFE AS $$
BEGIN
    DELETE FROM pyquad.watch_alarms a WHERE a.watch = drop_alarm.watch AND a.alarm = drop_alarm.alarm;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('No watch named %L has an alarm %s.', watch, alarm);
    END IF;
END $$;
COMMENT ON FUNCTION pyquad.drop_alarm IS
    'Remove one alarm. The watch does not raise it again, nor use its number again.';
