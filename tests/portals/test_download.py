"""A plain URL to a file."""

import datetime as dt
import gzip
import logging
import os

import polars as pl
import pytest

from pyquad.errors import PortalError
from pyquad.loaders.portals import folders
from tests.portals import mocks
from tests.portals.reading import ALL, read
from tests.portals.server import Reply, crimes

DATE = {"Last-Modified": "Fri, 01 Jan 2021 12:00:00 GMT"}


def csv(rows):
    return pl.DataFrame(rows).write_csv().encode()


@pytest.fixture
def files(serve):
    return serve(mocks.Files, csv(crimes()))


def hang_up(files, after_bytes, times=1):
    def cut(asked):
        reply = files.answer(asked)
        reply.cut = after_bytes if len(reply.body) > after_bytes else None
        return reply

    files.when("", cut, times=times)


def interrupt(files):
    hang_up(files, 5000)
    files.when("", Reply(status=503), times=99)
    with pytest.raises(PortalError, match="503"):
        read(files.url)
    files.recover()
    files.asked.clear()


def test_the_file_readers_take_over(files):
    files.content = gzip.compress(files.content)
    got = read(files.url)
    assert (got.ids, got.source.name, got.source.identity) == (ALL, "crimes", files.url)
    assert not list(folders.root().rglob("*.csv"))


def test_breaks_that_make_progress_are_not_failures(files, waits):
    hang_up(files, 1000, times=99)
    assert (read(files.url).ids, waits) == (ALL, [])
    assert len(files.asked) > 10


@pytest.mark.parametrize("headers", [{"ETag": '"1"'}, DATE, {"ETag": 'W/"1"'} | DATE])
def test_the_next_run_goes_on_from_the_last_byte(files, headers):
    files.headers = headers
    interrupt(files)
    assert read(files.url).ids == ALL
    assert [asked.headers["Range"] for asked in files.asked] == ["bytes=4999-"]


def test_a_whole_file_that_was_not_loaded_is_not_fetched_again(files):
    read(files.url, commit=False)
    assert read(files.url).ids == ALL
    assert files.asked[1].headers["Range"] == f"bytes={len(files.content) - 1}-"


@pytest.mark.parametrize("server", ["honours If-Range", "ignores If-Range", "says 416"])
def test_two_versions_are_never_spliced(files, server):
    interrupt(files)
    files.content, files.headers = csv(crimes(300, first=1001)), {"ETag": '"2"'}
    if server == "ignores If-Range":
        files.when("", lambda asked: asked.headers.replace_header("If-Range", '"2"'))
    elif server == "says 416":
        files.when("", Reply(status=416))
    assert read(files.url).ids == list(range(1001, 1301))


@pytest.mark.parametrize("headers", [{}, {"ETag": 'W/"1"'}])
def test_without_a_strong_validator_it_starts_again(files, headers):
    files.headers = headers
    hang_up(files, 5000)
    assert read(files.url).ids == ALL
    assert not any(asked.headers["Range"] for asked in files.asked)


def test_a_server_without_ranges_that_always_breaks_is_given_up_on(files):
    files.ranges = False
    hang_up(files, 5000, times=99)
    with pytest.raises(PortalError, match="failed 7 times"):
        read(files.url)


def test_compression_in_transit_is_undone_and_checked(files, waits):
    packed, headers = gzip.compress(files.content), {"Content-Encoding": "gzip", "ETag": '"1"'}
    files.when("", Reply(packed[:-500], headers=headers))
    files.when("", Reply(packed, headers=headers))
    assert (read(files.url).ids, len(waits)) == (ALL, 1)


@pytest.mark.parametrize("headers", [{"ETag": '"1"'}, DATE])
def test_an_unchanged_file_is_not_fetched_unless_more_is_asked_of_it(files, headers):
    files.headers = headers
    since = dt.datetime(2016, 6, 1)
    first = read(files.url, since=since)
    second = read(files.url, since=since, state=first.state)
    assert (second.ids, second.source.complete, second.state) == ([], False, first.state)
    assert read(files.url, state=first.state).ids == ALL
    full = read(files.url, since=since, state=first.state, full=True)
    assert (full.ids, full.source.complete) == (ALL, True)


def test_a_signed_link_is_sent_but_neither_logged_nor_stored(files, caplog):
    caplog.set_level(logging.DEBUG)
    one, two, other = (
        read(f"{files.url}?id={number}&X-Amz-Signature={signature}")
        for number, signature in [(1, "s3cret"), (1, "s3cret2"), (2, "s3cret")]
    )
    assert files.asked[0].params == {"id": "1", "X-Amz-Signature": "s3cret"}
    assert one.source.identity == two.source.identity != other.source.identity
    assert "s3cret" not in str([caplog.text, one.state, one.source.identity])


def test_the_servers_name_for_a_file_cannot_leave_its_folder(files):
    files.headers["Content-Disposition"] = 'attachment; filename="../../../Stops 2020.csv"'
    assert read(files.url, commit=False).ids == ALL
    kept = [path.parts[-2:] for path in folders.root().parent.rglob("*.csv")]
    assert kept == [("file", "Stops_2020.csv")]


def test_a_web_page_is_not_a_file(files):
    files.content = b"\n<!DOCTYPE html><title>Open data</title>"
    with pytest.raises(PortalError, match=r"is a web page .* download or API link"):
        read(files.url)


@pytest.mark.parametrize("path", ["files/2020/taxi-data", "dataset/taxi", "datasets/taxi"])
@pytest.mark.parametrize("status", [404, 200])
def test_a_file_may_look_like_a_portals_page(files, path, status, waits):
    files.name = path
    files.when("/api/", Reply(b"<html>Home</html>", status, {"Content-Type": "text/html"}))
    assert (read(f"{files.site}/{path}").ids, waits) == (ALL, [])


def test_a_file_over_the_limit_is_refused_before_its_first_byte(files):
    files.when("", Reply(b"", headers={"Content-Length": folders.MAX_DOWNLOAD_BYTES + 1}))
    with pytest.raises(PortalError, match="over the limit of 256 GiB"):
        read(files.url)


def test_abandoned_downloads_are_swept_away(files):
    read(files.url, commit=False)
    (abandoned,) = (path for path in folders.root().iterdir() if path.is_dir())
    read(f"{files.url}?another")
    assert abandoned.exists()
    os.utime(abandoned, (0, 0))
    read(f"{files.url}?another")
    assert not abandoned.exists()


def test_two_loads_of_one_source_do_not_share_a_folder(files):
    with folders.claim(files.url) as folder:
        (folder / "page").touch()
        assert read(files.url).ids == ALL
        assert [path.name for path in folders.root().glob("*/*")] == ["page"]
