"""Opendatasoft's traps, a test for each."""

import datetime as dt
import gzip
import json

import pytest

from pyquad.errors import PortalError
from tests.portals import mocks
from tests.portals.reading import ALL, at, read
from tests.portals.server import COLUMNS, Reply, crimes

NOON = "Fri, 01 Jan 2021 12:00:00 GMT"


@pytest.fixture
def portal(serve):
    return serve(mocks.Opendatasoft)


def test_offsets_are_capped_so_exports_take_none(portal):
    assert read(portal.url).ids == ALL
    assert not [asked for asked in portal.requests("exports") if "offset" in asked.params]


def test_rows_that_share_a_time_or_have_none_are_all_exported(portal):
    portal.change("date = '2016-02-01T00:00:00'", "id BETWEEN 10 AND 220")
    portal.change("date = NULL", "id < 5")
    assert read(portal.url).ids == ALL


def test_a_data_set_without_dates_is_one_export(serve):
    portal = serve(mocks.Opendatasoft, columns=COLUMNS | {"date": "text"})
    assert read(portal.url, since=dt.datetime(2016, 9, 1)).ids == ALL
    assert len(portal.requests("exports")) == 1


def test_identical_rows_are_not_taken_for_repeats(portal):
    portal.add(crimes(2))
    assert read(portal.url).ids == sorted([1, 2, *ALL])


def test_keywords_and_digits_need_backticks(serve):
    rows = [row | {"2020": row["id"] % 2, "limit": "a"} for row in crimes()]
    portal = serve(mocks.Opendatasoft, rows, COLUMNS | {"2020": "number", "limit": "text"})
    assert read(portal.url, where={"2020": ["1"], "limit": ["a"]}).ids == ALL[::2]


def test_refinements_in_a_pasted_url_are_kept(portal):
    assert read(f"{portal.url}?refine.primary_type=THEFT&sort=date").ids == ALL[3::4]


def test_modified_does_not_follow_the_data(portal):
    first = read(portal.url)
    assert read(portal.url, state=first.state).ids == []
    portal.change("primary_type = 'ARSON'", "id = 7")
    assert read(portal.url, state=first.state).row(7)["primary_type"] == "ARSON"


@pytest.mark.parametrize("ending", [b"\nStreaming interrupted due to the following error: x", b"{"])
def test_an_export_can_fail_in_its_body(portal, waits, ending):
    def interrupted(asked):
        lines = gzip.decompress(portal.answer(asked).body).splitlines(keepends=True)
        return Reply(b"".join(lines[:40]) + ending)

    portal.when(portal.PAGE, interrupted, after=1)
    assert (read(portal.url).ids, len(waits)) == (ALL, 1)


def test_the_daily_quota_is_not_waited_for(portal, waits):
    body = {"errorcode": 10005, "error": "Too many requests", "reset_time": "2021-01-02T00:00:00Z"}
    portal.when(portal.PAGE, Reply(body, 429, {"Date": NOON}), after=1)
    with pytest.raises(PortalError, match=r"a wait of 720 minutes \(429: Too many requests\)"):
        read(portal.url)
    assert waits == []


def test_a_quota_that_resets_soon_is_waited_for(portal, waits):
    headers = {"Date": NOON, "X-RateLimit-Reset": "1609502430"}
    portal.when(portal.PAGE, Reply({"error": "Too many requests"}, 429, headers))
    assert (read(portal.url).ids, waits) == (ALL, [30])


def test_a_private_data_set_may_give_404(portal):
    portal.when("", portal.error(404, "The requested dataset does not exist."))
    with pytest.raises(PortalError, match="if it needs a token, set PYQUAD_TOKENS"):
        read(portal.url)


@pytest.mark.parametrize(
    ("sent", "given"),
    [
        ([41.9, -87.6], {"lon": -87.6, "lat": 41.9}),
        ({"type": "Feature", "geometry": {"type": "Point"}}, {"type": "Point"}),
    ],
    ids=["latitude first", "whole feature"],
)
def test_points_have_older_forms(portal, sent, given):
    record = portal.record
    portal.record = lambda row: record(row) | {"geo_point_2d": sent}
    assert json.loads(read(portal.url, hints=at("geo_point_2d")).row(1)["geo_point_2d"]) == given
