"""The commands as a user runs them, from a file to an answer."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely

import pyquad
from tests.oracle import random_pair


def test_chicago_end_to_end(cli, db, data):
    loaded = cli.json("load", data / "chicago/crimes_2016.csv.gz", "--name", "crimes")
    assert [loaded[key] for key in ("read", "loaded", "rejected")] == [268_813, 267_227, 1_586]
    cli("fit", "crimes", "--by", "category", "--method", "lasso")
    masses = db.masses("crimes", -180, -90, 180, 90)
    assert list(masses.mass) == pytest.approx([1] * 33)
    ranked = cli.json("classify", "crimes", "--lon", -87.63, "--lat", 41.88)
    assert ranked[0]["name"] == "crimes/THEFT"
    both = "pyquad.intersection('crimes/THEFT','crimes/BATTERY')"
    ((value,),) = (
        row.values() for row in cli.json("sql", f"SELECT pyquad.value({both}, -87.63, 41.88)")
    )
    in_memory = db["crimes/THEFT"].fetch() & db["crimes/BATTERY"].fetch()
    assert value == pytest.approx(in_memory.value(-87.63, 41.88))
    areas = cli.json(
        "mass", "crimes/THEFT", "--region", data / "chicago-geo/community_areas.geojson"
    )
    assert max(areas, key=lambda area: area["mass"])["region"] == "NEAR NORTH SIDE"


def test_the_demo_says_that_it_simulates_and_draws_a_picture(cli, tmp_path):
    done = cli.run("demo", "-o", tmp_path / "city.png")
    assert done.returncode == 0, done.stderr
    assert "simulated events" in done.stdout
    assert "pyquad serve" in done.stdout
    assert re.search(r"in a block with 1\d,\d{3} events per km²", done.stdout)  # not an address's
    assert "pyquad-demo, BURGLARY: 7 days from" in done.stdout
    for kind in ("", "-risk", "-change", "-forecast", "-streets"):
        assert (tmp_path / f"city{kind}.png").read_bytes().startswith(b"\x89PNG")
    assert "Which streets?" in done.stdout
    assert cli.json("streets", "pyquad-demo", "--network", tmp_path / "city-streets.geojson")[
        "rows"
    ]
    (spree,) = cli.json("results", "pyquad-demo-change")["rows"]
    planted = shapely.Point(-87.63 - 7 / 82.9, 41.88 - 3 / 111.1)
    assert shapely.geometry.shape(spree["geojson"]).contains(planted)

    (tmp_path / "one.csv").write_text("lon,lat\n" + "2.35,48.85\n" * 5)
    facts = cli.json("demo", tmp_path / "one.csv", "-o", tmp_path / "city.png")
    assert (facts["simulated"], facts["loaded"], facts["densities"]) == (False, 5, 1)


def demo_of(cli, tmp_path, spread, **columns):
    lon, lat = np.random.default_rng(0).uniform(0, spread, (2, 300))
    pd.DataFrame({"lon": 1 + lon, "lat": 44 + lat, **columns}).to_csv(
        tmp_path / "a.csv", index=False
    )
    done = cli.run("demo", tmp_path / "a.csv", "-o", tmp_path / "a.png")
    return done.stdout + done.stderr


def test_the_demo_of_towns_without_times_is_readable(cli, tmp_path):
    said = demo_of(cli, tmp_path, 6)
    assert "with 0.00" in said
    assert [odd for odd in ("e+0", "`", "--by hour", "likeliest") if odd in said] == []


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (["2018-03-05", *pd.date_range("2019-09-01", "2019-09-23").repeat(13).strftime("%F")],
         "2019-09-01 to 2019-09-11, then 2019-09-12 to 2019-09-23"),
        (["2020-01", "2020-02", "2020-03"] * 100,
         "January 2020, then February 2020 to March 2020"),
    ],
)  # fmt: skip
def test_the_demo_compares_periods_that_the_file_covers(cli, tmp_path, dates, periods):
    assert periods in demo_of(cli, tmp_path, 0.02, date=dates)


def test_the_demo_says_which_command_has_the_flag_that_a_file_needs(cli, tmp_path):
    (tmp_path / "a.csv").write_text("X,Y\n491059.4,5459122.4\n")
    said = cli.fails("demo", tmp_path / "a.csv")
    assert "--crs" in said
    assert "use pyquad load" in said


def test_a_load_works_with_standard_error_closed(cli, db, tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat\n2.35,48.85\n")
    command = ["bash", "-c", '"$@" 2>&-', "-", sys.executable, "-m", "pyquad", "load", "a.csv"]
    printed = subprocess.check_output([*command, "--json"], env=cli.environment, cwd=tmp_path)
    assert json.loads(printed)["loaded"] == 1


def test_the_version(cli):
    assert cli("--version") == f"pyquad {pyquad.__version__}\n"


def test_sql_prints_every_column_and_every_digit(cli):
    query = "SELECT -87.634567::float8 AS a, 2 AS a, 3 AS a_2, 'A'::bytea AS b"
    assert cli.json("sql", query) == [{"a": -87.634567, "a_3": 2, "a_2": 3, "b": "\\x41"}]
    done = cli.run("sql", f"DO $$ BEGIN RAISE NOTICE 'hello'; END $$; {query}")
    assert done.stdout.split()[4:] == ["-87.634567", "2", "3", "\\x41"]
    assert "hello" in done.stderr


def test_saving_into_a_fitted_collection_gets_a_warning(cli, db):
    db.save("c/a", random_pair(1)[0], params={"fit": {}})
    assert "classify counts it" in cli.run("union", "c/a", "--save", "c/both").stderr


def test_query_commands(cli, db, tmp_path):
    a, b = db["c/a"], db["c/b\x1b[2J"] = random_pair(1)[0], random_pair(2)[0]
    lon, lat = (a & b).sample(1, 0)[0]
    found = cli.json("value", "c/a", "--lon", lon, "--lat", lat)
    assert found["intensity"] == pytest.approx(a.intensity(lon, lat))
    ranked = cli("classify", "c", "--lon", lon, "--lat", lat)
    assert "value (per km²)" in ranked
    assert "c/b\\x1b[2J" in ranked

    region = shapely.Point(lon, lat).buffer(0.05)
    (tmp_path / "region.geojson").write_text(json.dumps(region.__geo_interface__))
    (row,) = cli.json("mass", "c/a", "--region", tmp_path / "region.geojson")
    assert row["events"] == pytest.approx(a.mass(region) * a.total)
    assert sum(row["mass"] for row in cli.json("hotspots", "c/a", "--mass", 0.5)) >= 0.5

    assert cli.json("intersect", "c/a", "c/b\x1b[2J", "--save", "both")["total"] is None
    assert db["both"].distance(a & b) < 1e-12
    assert cli.json("union", "both", "c/a", "--weight", 1, "--weight", 2)["total"] == 3
    assert cli.json("union", "c")["total"] == a.total + b.total
    rows = cli.json("mass", "c", "--region", tmp_path / "region.geojson")
    assert [row["mass"] for row in rows] == pytest.approx([a.mass(region), b.mass(region)])
    assert "lies between" in cli.run("value", "c/a", "--lon", lat, "--lat", lon).stderr
    assert "put --collection before it" in cli.fails("drop", "c")
    cli("drop", "--collection", "c")
    assert [row["name"] for row in cli.json("ls")["collections"]] == ["both"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["value", "nobody", "--lon", 0, "--lat", 0], "no density named 'nobody'"),
        (["classify", "nobody", "--lon", 0, "--lat", 0], "no collection named 'nobody'"),
        (["classify", "c", "--lon", 0, "--lat", 0, "--label", "x=1"], "it has no labels"),
        (["classify", "c", "--lon", 37.8, "--lat", -122.4], "swapped"),
        (["hotspots", "c/a", "--mass", 0.2, "--patches", 3], "give --area-km2, and no --mass"),
        (["value", "c/a", "--lon", "nan", "--lat", 0], "finite"),
        (["value", "c/a", "--lon", "east", "--lat", 0], "--lon"),
        (["mass", "c/a", "--region", "missing.geojson"], "no file missing.geojson"),
        (["ls", "c", "postgresql://ann:hunter2@127.0.0.1:{port}/db"], "unexpected extra argument"),
        (["db", "stop", "--db", "postgresql://127.0.0.1:{port}/db"], "Only the embedded server"),
        (["sql", "COPY (SELECT 1) TO STDOUT"], "needs psql"),
        (["sql", "SELEC 1"], "syntax error"),
        (["ls", "--db", "postgresql://ann:hunter2@127.0.0.1:{port}/db"], "cannot be reached"),
    ],
)
def test_a_mistake_gets_one_sentence(cli, db, closed_port, arguments, complaint):
    db["c/a"] = random_pair(1)[0]
    done = cli.run(*(str(word).format(port=closed_port) for word in arguments))
    assert (done.returncode != 0, done.stdout) == (True, "")
    (sentence,) = done.stderr.splitlines()
    assert complaint in sentence
    assert "hunter2" not in sentence
