"""What was pickled with a release loads, and goes on."""

import gzip
import pickle

import numpy as np
import pytest
from sklearn.base import clone

import pyquad
from pyquad.estimators import HotspotMonitor
from tests.release.pickles import FOLDER, PROBES, counts, events
from tests.release.released_stores import assert_includes


@pytest.fixture(scope="module", params=sorted(FOLDER.glob("*.pickle.gz")), ids=lambda p: p.name)
def kept(request):
    return pickle.loads(gzip.decompress(request.param.read_bytes()))


def test_estimators_answer_as_before_and_fit_again(kept):
    for name, model in kept["estimators"].items():
        np.testing.assert_allclose(np.exp(model.score_samples(PROBES)), kept["values"][name])
        again = clone(model).fit(events())  # as this release fits, which is close and no worse
        assert again.density_.distance(model.density_) < 0.05, name
        assert again.score(PROBES) > model.score(PROBES) - 0.01, name
    np.testing.assert_allclose(kept["line"].score_samples(PROBES[:, 0]), kept["line_logs"])


def test_a_density_combines_and_is_stored(kept, db):
    density = kept["density"]
    db["old"] = density | density
    np.testing.assert_allclose(db["old"].value(PROBES), kept["values"]["multiscale"])
    assert kept["results"][2] == density.summary()


def test_monitors_go_on(kept):
    assert kept["alarm_periods"]
    for monitor in kept["monitor"], HotspotMonitor.from_bytes(kept["monitor_bytes"]):
        alarms = monitor.partial_fit(counts()[:, 25:]).alarms_
        assert [alarm.period for alarm in alarms] == kept["alarm_periods"]
    before, again = kept["retrospective"], clone(kept["retrospective"]).fit(counts())
    assert [alarm[:6] for alarm in again.alarms_] == [alarm[:6] for alarm in before.alarms_]
    np.testing.assert_allclose(again.expected_, before.expected_)


def test_reports_read_as_before(kept):
    *reports, table = kept["reports"]
    assert [str(report) for report in reports[1:3]] == kept["report_texts"]
    assert all(report.to_dict() for report in reports)
    assert table == pyquad.Table(["one"], [(1,)])


def test_answers_and_a_forecaster_of_release_3_read_as_before():
    kept = pickle.loads(gzip.decompress((FOLDER / "3.0.0.pickle.gz").read_bytes()))
    assert len(kept["answers"]) == 7
    for answer, document in kept["answers"]:
        assert_includes(answer.to_dict(), document, type(answer).__name__)
        assert str(answer)
    values = kept["forecaster"].density_.intensity(PROBES)
    np.testing.assert_allclose(values, kept["forecast_values"])
