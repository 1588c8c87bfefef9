"""From a request to stored maps, in one transaction with the account."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from pyquad._util import progress
from pyquad._util.arrays import Ints
from pyquad.core.entry import Entry
from pyquad.core.names import density_name
from pyquad.core.period import Period, plain_moment
from pyquad.core.where import criteria
from pyquad.errors import InputError
from pyquad.estimators.privacy import mechanism
from pyquad.estimators.privacy.area_raster import Rasters
from pyquad.estimators.privacy.contributions import Contributions, digest
from pyquad.estimators.privacy.curator import Curator
from pyquad.estimators.study_area.polygons import check_polygon
from pyquad.jobs.publish.events import read_addresses, what_was_lost
from pyquad.jobs.publish.labels import PERIODS, stated_slices
from pyquad.jobs.publish.report import PublishReport
from pyquad.jobs.publish.request import DEFAULT_BUDGET, PublishRequest
from pyquad.loaders.regions import read_area
from pyquad.store import releases
from pyquad.store.densities import lock_collection
from pyquad.store.entries import save_entries
from pyquad.store.events.selection import attribute_names
from pyquad.store.events.slicing import parse_slicers, period_of
from pyquad.store.events.times import on_local_clock
from pyquad.store.releases import METHOD, Account, Release, ReleasedMap
from pyquad.store.session import Session


def publish(session: Session, request: PublishRequest) -> PublishReport:
    """Do the work of `Database.publish`."""
    assert request.within is not None
    polygon = check_polygon(read_area(request.within))
    with releases.opened(session, request.dataset) as account:
        return _Publication(session, request, polygon).run(account)


class _Publication:
    """What is settled before any event is read, and the steps from there."""

    def __init__(self, session: Session, request: PublishRequest, polygon: BaseGeometry) -> None:
        self._session, self._request, self._polygon = session, request, polygon
        dataset_id = request.selection.dataset_id(session)
        if column := releases.weight_column(session, dataset_id):
            raise InputError(
                f"The events have weights ({column!r}), and no noise could hide a heavy one: load "
                "them again with `weight=''` and `replace`."
            )
        # The account and the selection must agree on a period, so both use the city's clock.
        self._since, self._until = since, until = [
            None if end is None else on_local_clock(session, request.dataset, end)
            for end in (request.since, request.until)
        ]
        if since and until and until <= since:
            raise InputError("The period is empty: `until` must be after `since`.")
        self._selection = replace(request.selection, since=since, until=until)
        self._slicers = parse_slicers(session, dataset_id, request.terms)
        wanted = criteria(request.where, attribute_names(session, dataset_id))
        self._slices = stated_slices(self._slicers, wanted, since, until)
        self._epsilon = _exact(request.epsilon)
        self._recipe: dict[str, Any] = {
            "dataset": request.dataset,
            "by": [slicer.term for slicer in self._slicers],
            "since": plain_moment(since),
            "until": plain_moment(until),
            "where": self._selection.where,
            "within": hashlib.sha256(shapely.normalize(polygon).wkb).hexdigest()[:16],
            "epsilon": float(request.epsilon),
            "unit": request.unit,
            "per_address": request.most_per_address,
        }

    def run(self, account: Account) -> PublishReport:
        request, collection = self._request, self._request.collection
        with progress.task("Waiting for another writer of the collection"):
            lock_collection(self._session, collection)
        is_added = self._joins(releases.requests_behind(self._session, collection))
        addresses = read_addresses(
            self._session, self._selection, self._slicers, self._slices, self._polygon
        )
        release = Release(
            request=self._recipe,
            digest=digest(addresses),
            since=self._since,
            until=self._until,
            unit=request.unit,
        )
        budget = _budget(request.budget, account.budget())
        is_repeat = bool(maps := account.maps(release))
        has_changed = not is_repeat and account.has_answered(release)
        if is_repeat:
            account.record(release, [], collection=collection, epsilon=Decimal(0), budget=budget)
        else:
            self._check_budget(account.spent(release), budget, has_changed=has_changed)
            made = self._new_maps(addresses)
            account.record(
                release, made, collection=collection, epsilon=self._epsilon, budget=budget
            )
            maps = account.maps(release)  # as a repeat will read them, to the last bit
        entries = [
            Entry(density_name(collection, values), density, labels, METHOD, params)
            for values, (labels, density, params) in zip(self._slices, maps, strict=True)
        ]
        save_entries(self._session, entries, replace=None if is_added else collection)
        totals = account.totals()
        return PublishReport(
            collection=collection,
            dataset=request.dataset,
            epsilon=float(request.epsilon),
            unit=request.unit,
            per_address=request.most_per_address,
            since=self._recipe["since"],
            until=self._recipe["until"],
            is_repeat=is_repeat,
            has_changed=has_changed,
            spent=float(account.spent(release)),
            budget=float(budget),
            releases=totals.releases,
            releases_of_events=totals.of_events,
            spent_in_all=float(totals.epsilon),
            **what_was_lost(entries, addresses, request.most_per_address, self._polygon),
        )

    def _joins(self, present: Mapping[str, Mapping[str, Any] | None]) -> bool:
        """Tell whether the collection holds other periods of this series, which should stay."""
        if None in present.values():
            raise InputError(
                f"The collection {self._request.collection!r} holds densities that are not "
                "private: give another as `into`."
            )
        undated = {"since": None, "until": None}
        return not PERIODS.keys().isdisjoint(self._recipe["by"]) and all(
            {**(other or {}), **undated} == self._recipe | undated for other in present.values()
        )

    def _check_budget(self, spent: Decimal, budget: Decimal, *, has_changed: bool) -> None:
        if spent + self._epsilon <= budget:
            return
        why = "The events have changed since this was published, and a" if has_changed else "A"
        left = f", or give an `epsilon` of at most {float(budget - spent):g}" * (spent < budget)
        raise InputError(
            f"{why} new release would bring the ε spent on these dates of "
            f"{self._request.dataset!r} from {float(spent):g} to {float(spent + self._epsilon):g}, "
            f"past the budget of {float(budget):g}: raise `budget`{left}."
        )

    def _new_maps(self, addresses: Sequence[Ints]) -> list[ReleasedMap]:
        """Make the maps. All that is stored of them comes from the arguments and the curator."""
        most, epsilon = self._request.most_per_address, float(self._request.epsilon)
        curator = Curator(
            Contributions.of_events(addresses)
            if most is None
            else Contributions.of_addresses(addresses, most),
            epsilon,
        )
        if not mechanism.has_enough(curator):
            raise InputError(
                f"There are too few events for a private map: at an `epsilon` of {epsilon:g} it "
                f"takes about {mechanism.fewest_units(epsilon):,} in the study area"
                f"{'' if most is None else ', at different addresses'}, so choose a longer period "
                "or more kinds of event."
            )
        maps = []
        with progress.task("Publishing", len(self._slices)) as advance:
            made = mechanism.private_maps(curator, Rasters(self._polygon))
            for values, private in zip(self._slices, made, strict=True):
                labels = {s.label: value for s, value in zip(self._slicers, values, strict=True)}
                params = {
                    "zoom": private.zoom,
                    "square_m": round(private.square_m),
                    "total_error": round(private.total_error, 1),
                    METHOD: self._recipe,
                }
                if period := self._period(labels):
                    params["period"] = period.to_dict()
                maps.append(ReleasedMap(labels, private.density, params))
                advance(1)
        return maps

    def _period(self, labels: Mapping[str, str]) -> Period | None:
        """Give the period that the user stated. That of the events would tell of the last one."""
        if self._since is None or self._until is None:
            return None
        stated, own = Period(self._since, self._until), period_of(labels, self._recipe["by"])
        return stated & own if own else stated


def _budget(given: float | None, in_force: Decimal | None) -> Decimal:
    if given is None and in_force is not None:
        return in_force
    return _exact(DEFAULT_BUDGET if given is None else given)


def _exact(number: float) -> Decimal:
    """Give a number as it was written, so that thirty times 0.1 is 3."""
    return Decimal(repr(float(number)))
