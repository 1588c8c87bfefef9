"""Each method's verdict on a placebo: as it is, with events removed, and with them moved."""

import datetime as dt
from functools import lru_cache

import numpy as np

from benchmarks.address.records import between, records
from benchmarks.evaluation import peers
from pyquad import tiles
from pyquad.core.coverage import Coverage
from pyquad.core.period import Period, parse_moment, to_seconds
from pyquad.estimators.evaluation.baseline import Baseline
from pyquad.estimators.forecasting.past import Occurrences
from pyquad.jobs.evaluate.judging import Evaluation, effect_figures
from pyquad.jobs.evaluate.zones import Dated, Role, StudyZones
from pyquad.loaders.regions import Regions
from pyquad.results.evaluation import DEFAULT_RING, spillover

LEVEL = 0.95
REMOVED = 0.3
PEERS = {
    "Before and after": peers.before_and_after,
    "Before and after, against the city": peers.against_the_city,
    "Displacement difference": peers.displacement_difference,
}


def trial(placebo, rng):
    """Give a record for each method and scenario.

    A treatment changes only the events of the places and their ring after the start. No
    expectation rests on those, so one serves for all three scenarios.
    """
    expectations, counts = observe(placebo)
    (before, after), (ring_before, ring_after) = counts.treated, counts.ring
    lost = rng.binomial(round(after), REMOVED)
    asked = {
        "city": placebo.setting.city,
        "category": placebo.category,
        "chooser": placebo.chooser,
        "expected": expectations.expected[0],
    }
    for scenario, gone, moved in (("placebo", 0, 0), ("removed", lost, 0), ("moved", lost, lost)):
        now = counts._replace(
            treated=(before, after - gone), ring=(ring_before, ring_after + moved)
        )
        verdicts = {"`evaluate`": _evaluated(expectations, now)}
        for name, method in PEERS.items():
            found, ring = method(now, "treated"), method(now, "ring")
            rose = ring.p <= 1 - LEVEL and ring.ratio > 1
            verdicts[name] = found, ring, "moved" if rose and found.ratio < 1 else ""
        for name, (found, ring, next_door) in verdicts.items():
            yield (asked | found._asdict() | {"method": name, "scenario": scenario}) | {
                "ring_ratio": ring.ratio,
                "ring_p": ring.p,
                "next_door": next_door,
            }


def observe(placebo):
    """Give what `evaluate` expects of the places, the ring and both, and the peers' counts."""
    setting, category = placebo.setting, placebo.category
    start = to_seconds(parse_moment(placebo.start))
    known = Period(*map(parse_moment, (setting.since, placebo.start + dt.timedelta(placebo.days))))

    def dated(shapes):
        regions = Regions(map(str, range(len(shapes))), shapes)
        return Dated(regions, np.full(len(shapes), start))

    controls = dated(peers.matched_controls(placebo))
    zones = StudyZones(dated(placebo.shapes), controls, DEFAULT_RING)
    rows = between(setting.city, known.since, known.until).filter(category=category)
    events = _occurrences(rows)._replace(region=zones.locate(*rows["lon", "lat"].to_numpy().T))
    baseline = baseline_of(setting.city, category, start, placebo.days)
    evaluation = Evaluation(events, zones, _city(setting.city)[0], known, lambda _: baseline)

    role = np.append(zones.roles, len(Role))[events.region]
    first = max(2 * start - known.seconds[1], known.seconds[0])
    sides = (events.time >= first) & (events.time < start), events.time >= start
    before, after = (np.bincount(role[side], minlength=len(Role) + 1) for side in sides)
    before = before * (known.seconds[1] - start) / (start - first)
    for count in (before, after):
        count[-1] = count[Role.CONTROL :].sum()
    whole = evaluation.expectations
    three = type(whole)(whole.expected[:3], whole.clustering[:3], whole.variation[:3])
    return three, peers.Counts(*zip(before, after, strict=True))


@lru_cache(1)
def baseline_of(city, category, start, days):
    groups = dict(_city(city)[1])
    return Baseline.before(start, days, groups.pop(category), list(groups.values()))


def _evaluated(expectations, counts):
    seen = np.array([counts.treated[1], counts.ring[1], counts.treated[1] + counts.ring[1]], float)
    rows = [
        row | {"role": role, "significant": row["p"] <= 1 - LEVEL}
        for role, row in zip(
            ("treated", "ring", "net"), effect_figures(expectations, seen, LEVEL), strict=True
        )
    ]
    found, ring = (peers.Verdict(*map(row.get, peers.Verdict._fields)) for row in rows[:2])
    return found, ring, spillover(rows)


@lru_cache(1)
def _city(name):
    groups = {key: _occurrences(rows) for (key,), rows in records(name).group_by("category")}
    return Coverage.of(np.concatenate([events.time for events in groups.values()])), groups


def _occurrences(rows):
    time = rows["time"].dt.epoch("s").to_numpy().astype(float)
    cell = tiles.cell(*rows["lon", "lat"].to_numpy().T)
    return Occurrences(time, cell, np.ones(len(rows)), np.full(len(rows), -1))
