"""The commands on a whole collection, as a user runs them on a fit."""

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

import pyquad
from tests.conftest import CommandLine
from tests.release.stored_formats import town


@pytest.fixture(scope="module")
def fitted(server):
    with server.database() as url, pyquad.connect(url) as db:
        db.load(town(), "town")
        db.fit("town", "category", jobs=1)
        db.fit("town", ["category", "hour:12", "note"], into="crossed", jobs=1)
        db.fit("town", "month", into="monthly", until="2024-03", jobs=1)
        yield db, CommandLine(PYQUAD_URL=url)


@pytest.fixture
def calls(tmp_path):
    """Twenty calls. The first has no position, and one has a name that a spreadsheet would run."""
    rows = town()[:20].drop(columns="category").assign(caller=["=1+1", *"abcdefghijklmnopqrs"])
    rows.to_csv(tmp_path / "calls.csv", index=False)
    return tmp_path / "calls.csv", rows


def test_a_file_of_points_comes_back_with_the_likeliest_at_its_own_hour(fitted, calls, tmp_path):
    (db, cli), (file, rows) = fitted, calls
    out = tmp_path / "out.csv"
    done = cli.run(
        "classify", "crossed", "--points", file, "--by", "hour", "--by", "note", "-o", out
    )
    assert done.stdout == f"Wrote 20 rows to {out}.\n"
    assert "No answer for 1 row without a position" in done.stderr
    found = pd.read_csv(out, dtype={"hour": str})
    assert found.caller.tolist() == ["'=1+1", *rows.caller[1:]]
    assert found.likeliest.isna().tolist() == [True] + [False] * 19
    for row, answer in zip(rows[1:].itertuples(), found[1:].itertuples(), strict=True):
        labels = {"hour": f"{row.time.hour // 12 * 12:02}", "note": row.note or None}
        (best,) = db.classify("crossed", row.lon, row.lat, labels=labels, top=1).itertuples()
        assert (answer.hour, answer.likeliest) == (labels["hour"], best.name)
        assert answer.probability == pytest.approx(best.probability)


def test_points_go_to_a_gis_file_or_a_data_frame(fitted, calls, tmp_path):
    (db, cli), (file, rows) = fitted, calls
    cli("classify", "town", "--points", file, "--top", 2, "-o", tmp_path / "out.gpkg")
    meta, _, shapes, fields = pyogrio.raw.read(tmp_path / "out.gpkg")
    assert shapely.get_x(shapely.from_wkb(shapes[1::2])).tolist() == rows.lon[1:].tolist()
    chances = dict(zip(meta["fields"], fields, strict=True))["probability"][1:]
    assert chances.reshape(-1, 2).sum(axis=1) == pytest.approx(np.ones(19))
    frame = db.classify_points("town", rows)
    assert frame.probability[1:].tolist() == pytest.approx(chances[::2])


def test_points_that_lack_what_is_asked_for_are_refused(fitted, calls):
    (db, cli), (file, rows) = fitted, calls
    for points, by, says in (
        (rows.drop(columns="time"), "hour", "no time to take their hour from"),
        (rows.assign(time=rows.time.dt.date), "hour", "no time of day"),
        (rows.drop(columns="note"), "note", "note"),
        (rows, "weekday", "its labels are category, hour, note"),
    ):
        with pytest.raises(pyquad.InputError, match=says):
            db.classify_points("crossed", points, by=by)
    assert "either --lon and --lat, or --points" in cli.fails("classify", "town", "--lon", 2)
    assert ".gpkg" in cli.fails("classify", "town", "--points", file, "-o", file.with_suffix(".x"))


def test_a_file_is_read_with_the_flags_of_load(fitted, tmp_path):
    (_, cli), file = fitted, tmp_path / "calls.csv"
    file.write_text("a,b,date\n2.35,48.85,01/02/2024 13:00\n2.35,48.85,03/04/2024 01:00\n")
    asked = "--points", file, "--lon", "a", "--lat", "b"
    assert [row["lon"] for row in cli.json("classify", "town", *asked)] == [2.35, 2.35]
    assert "--day-first" in cli.fails("classify", "crossed", *asked, "--by", "hour")
    rows = cli.json("classify", "crossed", *asked, "--by", "hour", "--day-first")
    assert [row["hour"] for row in rows] == ["12", "00"]


def test_mass_and_similar_give_what_the_methods_give(fitted, tmp_path):
    db, cli = fitted
    halves = {"west": shapely.box(2, 48, 2.35, 49), "east": shapely.box(2.35, 48, 3, 49)}
    file = tmp_path / "halves.csv"
    pd.DataFrame({"side": list(halves), "wkt": shapely.to_wkt(list(halves.values()))}).to_csv(file)
    rows = cli.json("mass", "town", "--region", file)
    assert rows == db.masses_by_region("town", halves).to_dict("records")
    for row in rows:
        assert row["mass"] == pytest.approx(db[row["name"]].mass(halves[row["region"]]))
    near = cli.json("similar", "town/vol", "crossed", "--top", 3, "--label", "hour=00")
    assert near == db.similar("town/vol", "crossed", labels={"hour": 0}, top=3).to_dict("records")
    assert near[0]["distance"] == pytest.approx(db["town/vol"].distance(db[near[0]["name"]]))


def test_a_count_is_shown_with_its_period(fitted):
    db, cli = fitted
    period, box = db["town/vol"].period, ("--box", 2, 48, 3, 49)
    assert period.startswith("in 2024-01-01 to 2024-07-28")
    for command in (
        ("value", "town/vol", "--lon", 2.35, "--lat", 48.85),
        ("mass", "town", *box),
        ("union", "town"),
        ("ls", "town"),
    ):
        assert period in cli(*command)
    lines = cli("mass", "monthly", *box).splitlines()
    assert [line.split("  ")[-1] for line in lines] == [
        "period",
        "January 2024 (31 days)",
        "February 2024 (29 days)",
    ]


def test_a_value_at_a_busy_address_is_set_beside_its_block(db, cli):
    block, spike = (18, 2**17, 2**17), (25, 2**24, 2**24)  # at the equator, where it is 152 m wide
    db.save("even", pyquad.Density.from_tiles(*zip(block), [1], 232))
    db.save("spiked", pyquad.Density.from_tiles(*zip(block, spike, strict=True), [1, 1e6], 232))
    for near in 1e-6, 1e-3:
        point = "--lon", near, "--lat", -near
        assert not cli.run("value", "even", *point).stderr
        said = cli.run("value", "spiked", *point).stderr
        mean = said.partition("square of 152 m that holds it has a mean intensity of ")[2].split()[
            0
        ]
        assert float(mean.replace(",", "")) == pytest.approx(232 / (0.15287 * 0.15185), rel=1e-3)
