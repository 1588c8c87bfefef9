"""Fitting a collection: slices, labels, options and mistakes."""

import collections
import json

import hypothesis
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import strategies as st

import pyquad
from pyquad import InputError, UnknownNameError
from pyquad.estimators import KernelDensity, MultiscaleDensity
from pyquad.store.events import reader, spool
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import parse_slicers
from tests.fitting.common import CHICAGO, box_around, cloud, load, moved, stored, town

QUICK = {"method": "kde", "bandwidth": 400, "zoom": 14, "max_tiles": 30}


def totals(db, collection="town"):
    rows = db.query("SELECT labels, total FROM pyquad.members(%s)", [collection]).rows
    return {tuple(labels.values()): total for labels, total in rows}


def test_each_slice_gets_a_density_of_its_own_events(any_db):
    events = town().assign(size=lambda frame: 1 + frame.index % 3)
    load(any_db, events, weight="size")
    report = any_db.fit("town", by="category")
    assert (report.method, report.densities, report.events) == ("multiscale", 3, 900)
    assert set(any_db) == {"town/theft", "town/arson", "town/A%2FB"}
    assert totals(any_db) == {(k,): v for k, v in events.groupby("category")["size"].sum().items()}
    assert any_db["town/arson"].mass(*box_around(moved(CHICAGO, [3000, 0]), 1800)) > 0.9


def test_without_slices_the_fit_is_the_estimators(db):
    events = town()
    load(db, events)
    estimator = KernelDensity(max_tiles=80)
    db.fit("town", method=estimator, into="mine")
    assert not hasattr(estimator, "density_")
    expected = estimator.fit(events[["lon", "lat"]])
    assert db["mine"].fetch().distance(expected.density_) < 1e-9
    _, _, method, params, *_ = stored(db, "mine")[""]
    assert (method, params["bandwidth"]) == ("kde", expected.bandwidth_)


def test_without_pooling_a_slice_does_not_depend_on_the_others(db):
    events = town()
    load(db, events)
    load(db, pd.concat([events, events[events.category == "theft"][:100]]), "more")
    for pool in (False, True):
        for name in ("town", "more"):
            db.fit(name, by="category", method=MultiscaleDensity(zoom=17), pool=pool)
        assert (db["town/arson"].distance(db["more/arson"]) > 1e-9) == pool


def test_labels_are_on_the_citys_clock(db):
    events = town(300, start="2024-12-20", days=20)  # 30 December is in week 1 of 2025
    load(db, events.assign(time=events.time.dt.tz_localize("UTC")))
    local = events.time.dt.tz_localize("UTC").dt.tz_convert("America/Chicago").dt
    expected = {
        "hour": local.strftime("%H"),
        "hour:5": (local.hour // 5 * 5).map("{:02}".format),
        "weekday": local.day_name().str[:3],
        "week": local.strftime("%G-W%V"),
        "month": local.strftime("%Y-%m"),
        "month_of_year": local.strftime("%m"),
        "Year": local.strftime("%Y"),
        "ward": events.Ward,
    }
    for by, labels in expected.items():
        db.fit("town", by=by, **QUICK)
        assert totals(db) == {(label,): n for label, n in labels.value_counts().items()}, by


def test_an_attribute_may_have_the_name_of_a_part_of_the_clock(db):
    load(db, town(100).assign(week="odd"))
    db.fit("town", by=["attribute:week", "year"], **QUICK)
    assert list(db) == ["town/odd/2024"]


def test_any_text_after_by_slices_the_events_or_gets_a_sentence(db):
    """A fuzz of the parser, whose SQL the server must take."""
    load(db, town(20).assign(**{"a:b": "x", "HOUR": "y", "it's {0} %s": "z"}))
    selection = Selection("town")
    parts = [
        "hour",
        "HOUR",
        "week",
        "day",
        "category",
        "attribute",
        "Ward",
        "it's {0} %s",
        "a",
        "b",
    ]
    parts += [":", ":", "0", "6", "24", "25", "-", " ", "٣", "²", "ß", "'", ";", "\0"]
    outcomes = collections.Counter()

    @hypothesis.settings(max_examples=400)
    @hypothesis.given(
        st.lists(st.sampled_from(parts) | st.text(max_size=2), max_size=3).map("".join)
    )
    @hypothesis.example("hour:6")
    @hypothesis.example("attribute:HOUR")
    def attempt(term):
        try:
            (slicer,) = parse_slicers(db, selection.dataset_id(db), [term])
        except InputError as error:
            outcomes["refused"] += "`by`" in str(error) and "\n" not in str(error)
        else:
            assert parse_slicers(db, selection.dataset_id(db), [slicer.term])[0].key == slicer.key
            with spool.spooled(db._session, selection, [slicer]) as slices:
                outcomes["sliced"] += slices.total_count() == 20
        outcomes["all"] += 1

    attempt()
    assert outcomes["refused"] + outcomes["sliced"] == outcomes["all"]
    assert outcomes["sliced"] >= 5


def test_a_fit_names_the_saved_densities_that_it_replaces(db, caplog):
    load(db, town())
    db["town/mine"] = pyquad.Density.from_tiles([0], [0], [0], [1])
    assert db.fit("town", max_tiles=20).removed == 1
    assert "no fit had made: town/mine." in caplog.text


def test_a_selection_is_applied(db):
    events = town()
    load(db, events)
    where = {"category": ["theft", "arson"], "ward": "north"}
    db.fit("town", since="2024-01-08", until="2024-01-15", where=where, **QUICK)
    chosen = events.time.between("2024-01-08", "2024-01-15", inclusive="left")
    chosen &= (events.category != "A/B") & (events.Ward == "north")
    assert db["town"].total == chosen.sum()


def test_events_without_a_label_are_fitted_and_reported(db, caplog):
    events = town(200)
    events.loc[:6, "category"] = None
    load(db, events)
    assert db.fit("town", by="category", **QUICK).missing == {"category": 7}
    assert totals(db)[(None,)] == db["town/(none)"].total == 7
    assert "no category" in caplog.text


def test_a_slice_outside_the_study_area_is_skipped(db, tmp_path, caplog):
    events = town()
    events.loc[events.category == "arson", "lon"] += 1
    load(db, events)
    area = shapely.box(*box_around(CHICAGO, 8000))
    (tmp_path / "area.geojson").write_text(json.dumps(area.__geo_interface__))
    report = db.fit("town", by="category", method="lasso", within=tmp_path / "area.geojson")
    assert (report.skipped, report.densities) == (["town/arson"], 2)
    assert report.outside == (events.category == "arson").sum()
    assert "town/arson" in caplog.text
    assert db["town/theft"].value(*moved(CHICAGO, [9000, 0])) == 0


def test_strays_are_reported_once(db, caplog):
    events = town()
    events.loc[:2, ["lon", "lat"]] = 10.0, 10.0
    load(db, events)
    caplog.clear()
    assert db.fit("town", by="category", **QUICK).strays == 3
    assert caplog.text.count("stray") == 1


def test_the_order_and_grouping_of_rows_do_not_matter(db, monkeypatch):
    events = town()
    load(db, events)
    db.fit("town", by="category", method="lasso", into="first")
    load(db, events[::-1], replace=True)
    monkeypatch.setattr(reader, "EVENTS_PER_STRETCH", 100)
    for limit in ("BYTES_IN_MEMORY", "EVENTS_PER_BATCH"):
        monkeypatch.setattr(spool, limit, 100)
    db.fit("town", by="category", method="lasso", into="second")
    assert stored(db, "first") == stored(db, "second")


class Recording(KernelDensity):
    def fit(self, X, y=None, sample_weight=None, X_val=None, sample_weight_val=None):
        super().fit(X, sample_weight=sample_weight)
        self.params_["later"] = 0 if X_val is None else len(X_val)
        return self


def test_each_slice_is_validated_on_its_own_later_events(db):
    events, later = town(), town(seed=1).query("category != 'arson'")
    load(db, events)
    load(db, later, "later")

    def fitted(**options):
        db.fit("town", by="category", method=Recording(bandwidth=400, zoom=14), **options)
        return {
            row[0]["category"]: (row[1], row[3]["later"]) for row in stored(db, "town").values()
        }

    early = events.time < "2024-01-20"
    kinds = {kind: events.category == kind for kind in set(events.category)}
    assert fitted(validate_since="2024-01-20") == {
        kind: ((of & early).sum(), (of & ~early).sum()) for kind, of in kinds.items()
    }
    assert fitted(validate_on="later") == {
        kind: (of.sum(), (later.category == kind).sum()) for kind, of in kinds.items()
    }


def test_a_mistake_gets_a_sentence_and_changes_nothing(db, monkeypatch):
    load(db, town())
    load(db, pd.DataFrame(cloud(20), columns=["lon", "lat"]), "bare")
    db.fit("town", by="category", **QUICK)
    before = stored(db, "town")
    monkeypatch.setattr(spool, "MAX_SLICES", 50)
    mistakes = {
        "cannot be sliced by 'colour'.*Ward": {"by": "colour"},
        "from 1 to 24": {"by": "hour:0"},
        "hour twice": {"by": ["hour", "hour:2"]},
        "more than 50 slices": {"by": ["hour", "weekday"]},
        "no method 'magic'": {"method": "magic"},
        "no parameter 'bandwidth'": {"bandwidth": 5},
        "`bandwidth`": {"by": "category", "method": "kde", "bandwidth": -5},
        "`zoom`": {"zoom": 27},
        "`max_tiles`": {"by": "category", "max_tiles": 10**9},
        "`jobs`": {"jobs": 0},
        "`random_state`": {"method": "lasso", "random_state": -1},
        "no events from 2030": {"since": "2030"},
        "no events with category 'THEFT'": {"where": {"category": "THEFT"}},
        "not a date": {"until": "soon"},
        "no '/'": {"into": "a/b"},
        "no file": {"within": "nowhere.geojson"},
        "study area": {"by": "category", "within": shapely.box(0, 0, 1, 1)},
        "`validate_on`": {"validate_since": "2024-01-20"},
    }
    for message, options in mistakes.items():
        with pytest.raises(InputError, match=message):
            db.fit("town", **options)
    with pytest.raises(InputError, match="None of the events has a value for hour"):
        db.fit("bare", by="hour", into="town")
    with pytest.raises(UnknownNameError, match="no dataset named 'village'"):
        db.fit("village", into="town")
    assert stored(db, "town") == before


def test_chicagos_classes_each_have_mass_1(db, data):
    db.load(data / "chicago/crimes_2016.csv.gz", name="crimes")
    report = db.fit("crimes", by="category", method="lasso", jobs=1)
    assert (report.events, report.densities) == (267_227, 33)
    masses = db.query("SELECT pyquad.mass(name, -180, -90, 180, 90) FROM pyquad.densities").rows
    assert np.ravel(masses) == pytest.approx(np.ones(33))
    assert min(totals(db, "crimes").values()) < 5
