"""Watching datasets for emerging hot-spots."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING, Any, Unpack

from pyquad import checks
from pyquad.client.densities import Densities
from pyquad.client.events.selection import Moment, parse_moment
from pyquad.client.literals import MAX_INTEGER
from pyquad.client.table import Table
from pyquad.client.watching import storage
from pyquad.client.watching.periods import Every
from pyquad.client.watching.reports import Alarm, WatchReport
from pyquad.client.watching.request import WatchOptions
from pyquad.density import Density

if TYPE_CHECKING:
    import pandas as pd


class Watching(Densities):
    """The part of `Database` for watching datasets for emerging hot-spots."""

    def watch(
        self,
        source: Any,
        name: str | None = None,
        *,
        until: Moment = None,
        hindsight: bool = False,
        restart: bool = False,
        **options: Unpack[WatchOptions],
    ) -> WatchReport:
        """Look for hot-spots in the whole periods that a watch has not handled yet.

        `source` is a dataset's name, or a path or data frame with place, category, period and
        value. The first run fixes the watch's options, which are those of `pyquad watch`; later
        runs need none. `restart` drops the watch first. `hindsight` judges all periods at once,
        and replaces what it found before.
        """
        from pyquad.client.watching.running import run_watch

        return run_watch(
            self, source, name, options, until=until, hindsight=hindsight, restart=restart
        )

    def watches(self) -> pd.DataFrame:
        """List the watches, with the last period that each has handled."""
        return self._watches().to_frame()

    def _watches(self) -> Table:
        return self.query(
            """SELECT name, dataset, every, last_period,
                   (SELECT count(*) FROM pyquad.watch_places WHERE watch = name) AS places,
                   (SELECT count(DISTINCT alarm) FROM pyquad.alarms WHERE watch = name) AS alarms
               FROM pyquad.watches ORDER BY name"""
        )

    def alarms(
        self, watch: str | None = None, *, since: Moment = None, category: str | None = None
    ) -> list[Alarm]:
        """List the alarms of a watch or of all, oldest first, from the period of `since`."""
        if watch is not None:
            storage.get_watch(self, watch)
        day = dt.date.min if since is None else parse_moment(since).date()
        return [
            alarm
            for alarm in storage.read_alarms(self, watch)
            if category in (None, alarm.category)
            and Every(alarm.every).number(alarm.period) >= Every(alarm.every).number(day)
        ]

    def watch_hotspots(
        self, watch: str, period: Moment = None, *, category: str | None = None
    ) -> Density:
        """Give the new and lasting hot-spots of the period that holds a date, or of the last one.

        The density's intensity is their excess per km² in one period.
        """
        from pyquad.client.watching.hotspots import hotspot_density

        return hotspot_density(self, storage.get_watch(self, watch), period, category)

    def drop_watch(self, watch: str) -> None:
        """Remove a watch with its alarms."""
        self.query("SELECT pyquad.drop_watch(%s)", [watch])

    def drop_alarm(self, watch: str, alarm: int) -> None:
        """Remove one alarm. The watch does not raise it again."""
        number = checks.whole(alarm, "--alarm", 1, MAX_INTEGER)
        self.query("SELECT pyquad.drop_alarm(%s, %s::int)", [watch, number])
