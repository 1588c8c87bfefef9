"""What has been spent is never lost, reset or understated."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pandas as pd
import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import pyquad
from pyquad import DatabaseError, InputError
from pyquad.store import releases
from tests.publishing.conftest import TOWN, town_events


def publish(db, **options):
    return db.publish("town", within=TOWN, **options)


def test_the_same_request_gives_the_same_map_whatever_was_dropped_or_reloaded(town):
    first, density = publish(town, epsilon=2), town["town_public"].fetch()
    town.drop_collection("town_public")
    town.drop_dataset("town")
    town.load(town_events().sample(frac=1, random_state=0), "town")
    again = town.publish("town", within=TOWN.reverse(), epsilon=2.0, into="elsewhere")
    assert town["elsewhere"].fetch() == density
    assert (first.is_repeat, again.is_repeat, again.spent) == (False, True, 2)
    town.load(town_events()[1:], "town", replace=True)
    with pytest.raises(
        InputError, match=r"events have changed .* from 2 to 4, past the budget of 3"
    ):
        publish(town, epsilon=2)
    changed = publish(town, epsilon=2, budget=4)
    assert town["town_public"].fetch() != density
    assert "can tell that the events have changed" in str(changed)


def test_releases_add_up_exactly_and_a_raised_budget_is_kept(town):
    assert [publish(town, epsilon=e, budget=0.6).spent for e in (0.1, 0.2, 0.3)] == [0.1, 0.3, 0.6]
    last = town["town_public"].fetch()
    with pytest.raises(InputError, match=r"past the budget of 0\.6: raise `budget`"):
        publish(town, unit="event")
    assert town["town_public"].fetch() == last
    assert publish(town, epsilon=0.3, budget=5).is_repeat
    assert publish(town, unit="event").budget == 5
    assert "1 release did not protect addresses" in str(publish(town))


def test_weeks_do_not_add_up_and_collect_in_one_series(town):
    for week in range(1, 5):
        period = {"since": f"2024-W{week:02}", "until": f"2024-W{week + 1:02}"}
        report = publish(town, by="week", epsilon=2, **period)
    assert (report.spent, report.spent_in_all) == (2, 8)
    assert "in up to 4 releases, which add up to 8" in str(report)
    assert town.names("town_public") == [f"town_public/2024-W{week:02}" for week in range(1, 5)]
    with pytest.raises(InputError, match="from 2 to 4"):  # in Paris this is still January 28th
        publish(town, epsilon=2, since="2024-01-28T22:59Z")
    assert publish(town, epsilon=2, since="2024-01-28T23:00Z").spent == 2
    assert town.names("town_public") == ["town_public"]


def test_what_is_spent_on_a_period_is_the_most_on_any_of_its_days(town):
    days = pd.date_range("2024-01-01", periods=7).to_pydatetime()
    ends = [None, *days[1:], None]
    spans, on_day = list(combinations(range(8), 2)), np.zeros(7, int)
    with releases.opened(town._session, "town") as account:
        for number, drawn in enumerate(np.random.default_rng(0).permutation(len(spans)), 1):
            first, end = spans[drawn]
            release = releases.Release(
                request={}, digest=b"", since=ends[first], until=ends[end], unit="event"
            )
            assert account.spent(release) == int(on_day[first:end].max())
            account.record(release, [], collection="c", epsilon=number, budget=0)
            on_day[first:end] += number


@pytest.mark.parametrize(("epsilons", "spent"), [((2, 2.5), 1), ((2, 2), 1), ((1, 1.5), 2)])
def test_two_writers_take_turns(town, url, epsilons, spent):
    stale = make_conninfo(url, options="-c default_transaction_isolation=serializable")

    def attempt(epsilon):
        with pyquad.connect(stale) as db:
            try:
                return publish(db, epsilon=epsilon, into=f"at_{epsilon}").is_repeat
            except InputError as refusal:
                return str(refusal)

    waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor() as pool:
        with releases.opened(town._session, "town"):
            attempts = [pool.submit(attempt, epsilon) for epsilon in epsilons]
            while town.scalar(waiting) < 2:
                town.query("SELECT pg_sleep(0.02)")
        outcomes = [done.result() for done in attempts]
    assert outcomes.count(False) == (town.releases()["epsilon"] > 0).sum() == spent
    assert all(o in (True, False) or "past the budget" in o for o in outcomes)


def test_a_killed_client_leaves_neither_a_map_nor_a_charge(town, url, boundary):
    program = """
import os, signal, sys, pyquad
from pyquad.store.releases import Account
Account.totals = lambda _: os.kill(os.getpid(), signal.SIGKILL)  # once all has been written
pyquad.connect(sys.argv[1]).publish("town", within=sys.argv[2])"""
    assert subprocess.run([sys.executable, "-c", program, url, boundary]).returncode == -9
    assert list(town) == []
    assert publish(town).spent == 1


def test_a_release_cannot_be_read_and_then_rolled_back(town, url):
    with psycopg.connect(url) as lent:
        db = pyquad.connect(lent)
        publish(db)
        lent.rollback()
        lent.execute("SELECT 1")
        with pytest.raises(InputError, match="transaction of its own"):
            publish(db, epsilon=0.5)
    assert town.releases()["epsilon"].tolist() == [1]


def test_the_account_and_its_maps_survive_a_dump(town, server, tmp_path):
    publish(town, epsilon=2, since="2024", until="2025")
    town.dump(tmp_path / "dump")
    with server.database("template0") as url, pyquad.connect(url) as restored:
        restored.restore(tmp_path / "dump")
        assert publish(restored, epsilon=2, since="2024", until="2025", into="again").is_repeat
        assert restored["again"].fetch() == town["town_public"].fetch()
        with pytest.raises(InputError, match="past the budget"):
            publish(restored, epsilon=2)


def test_a_writer_needs_only_to_add_to_the_account_and_must_see_all_of_it(town, url, server):
    server.execute("CREATE ROLE publisher LOGIN")
    town.sql(
        """GRANT USAGE ON SCHEMA pyquad TO publisher;
           GRANT ALL ON ALL TABLES IN SCHEMA pyquad TO publisher;
           GRANT USAGE ON ALL SEQUENCES IN SCHEMA pyquad TO publisher;
           REVOKE UPDATE, DELETE, TRUNCATE ON pyquad.releases FROM publisher"""
    )
    with pyquad.connect(make_conninfo(url, user="publisher")) as publisher:
        publish(publisher, epsilon=3)
        town.sql(
            """ALTER TABLE pyquad.releases ENABLE ROW LEVEL SECURITY;
               CREATE POLICY blind ON pyquad.releases USING (false) WITH CHECK (true)"""
        )
        with pytest.raises(DatabaseError, match="row-level security"):
            publish(publisher)
