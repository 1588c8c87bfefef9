"""A kind is declared once, and every way of showing a result follows from that."""

import ast
import base64
import gzip
import io
import logging
import pickle
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pytest
import shapely
from PIL import Image

import pyquad
from pyquad import ForecastReport, Result, RiskReport
from pyquad.cli import results as terminal
from pyquad.core.shapes import to_geojson
from pyquad.results.cautions import keeping_cautions
from tests.maps.conftest import map_server
from tests.release.stored_formats import FOLDER
from tests.results.declared import MARKUP, potholes, trial

KINDS = {"risk", "change", "compare", "forecast", "hotspots", "patches"}
HALVES = {"West": shapely.box(2.2, 48.7, 2.35, 49), "East": shapely.box(2.35, 48.7, 2.5, 49)}


class Page(HTMLParser):
    """The tags of a page, its text, and the cells of its tables."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows = [], "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.rows += [[]] * (tag == "tr")
        if tag in ("td", "th"):
            self.rows[-1] = [*self.rows[-1], ""]

    def handle_data(self, data):
        self.text += data
        if self.tags and self.tags[-1][0] in ("td", "th"):
            self.rows[-1][-1] += data.strip()


@pytest.fixture(scope="module")
def town(server):
    """A database, and a result of every kind from it."""
    random = np.random.default_rng(0)
    events = pd.DataFrame(random.normal((2.35, 48.85), 0.01, (3000, 2)), columns=["lon", "lat"])
    events["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.uniform(0, 182, 3000), "D")
    events["category"] = random.choice(["A", "B/C"], 3000, p=[0.7, 0.3])
    with server.database() as url, pyquad.connect(url) as db:
        db.load(events, "town")
        db.fit("town", "category", jobs=1)
        quarters = {"before": "2024-01-01/2024-04-01", "after": "2024-04-01/2024-07-01"}
        yield (
            db,
            {
                "risk": db.risk("town", within=shapely.box(2.32, 48.82, 2.38, 48.88)),
                "no change": db.change("town", **quarters),
                "change": db.change("town", **quarters, regions=HALVES),
                "compare": db.compare("town/A", "town/B%2FC"),
                "by region": db.forecast("town", "category", regions=HALVES, into="r", backtest=1),
                "forecast": db.forecast("town", "category"),
                "tiles": db.hotspots("town/A", 0.1),
                "patches": db.hotspots("town/A", area_km2=1, patches=3),
            },
        )


def test_the_maps_never_ask_what_kind_a_result_is():
    folder = Path(pyquad.__file__).with_name("maps")
    for path in folder.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare | ast.Match):
                asked = ast.unparse(node)
                assert not re.search(r"""\.kind\b(?!\.)|\[.kind.\]""", asked), (path.name, asked)
            if isinstance(node, ast.ImportFrom):
                assert not re.match(r"pyquad.results.(contrast|forecast|hotspots)", node.module)
    for path in folder.glob("static/*.js"):
        names = "|".join(KINDS - {"change"})  # which is also an event of the browser
        assert not re.search(rf"""result\??\.kind|["'`]({names})["'`]""", path.read_text()), path


def test_every_kind_comes_back_as_it_was_and_takes_every_form(town, tmp_path):
    db, results = town
    assert {result.kind for result in results.values()} == KINDS
    assert results["no change"].rows == []
    for name, result in results.items():
        db.save_result(name, result)
        stored = pickle.loads(pickle.dumps(db.result(name)))
        assert (type(stored), stored.columns, str(stored)) == (
            type(result),
            result.columns,
            str(result),
        )
        assert stored == result
        assert stored._repr_html_() == result._repr_html_()  # the picture too
        frame = stored.to_geopandas()
        assert (frame.crs, [*frame.columns]) == (4326, [*result.columns, "geometry"])
        assert frame.place.tolist() == [row["place"] for row in result.rows]
    assert set(results["no change"].columns) == set(results["change"].columns)
    assert db.result("forecast").collection == "town_forecast"


def test_a_forecast_is_not_drawn_on_the_densities_of_a_later_one(town):
    db, _ = town
    db.save_result("earlier", db.forecast("town", into="again"))
    assert [*db.result("earlier").densities] == ["again"]
    db.forecast("town", into="again", days=14)
    assert db.result("earlier").densities == {}


def test_what_release_2_stored_comes_back_as_its_class(server):
    classes = {"risk": RiskReport, "forecast": ForecastReport}
    with server.database("template0") as url:
        with psycopg.connect(url) as connection:
            connection.execute(gzip.decompress((FOLDER / "2.sql.gz").read_bytes()))
        with pyquad.connect(url) as db:
            db.install()
            results = [db.result(name) for name in db.results().name]
    assert classes.keys() <= {result.kind for result in results}
    for result in results:
        assert type(result) is classes.get(result.kind, Result)
        assert result.params["title"] in Page(result.to_html()).text


@pytest.mark.parametrize(
    "path",
    [
        "store.results Result",
        "jobs.contrast.reports RiskReport",
        "jobs.contrast.reports ChangeReport",
        "jobs.forecast.reports ForecastReport",
    ],
)
def test_a_pickle_of_release_2_finds_its_class(path):
    module, name = path.split()
    assert pickle.loads(f"cpyquad.{module}\n{name}\n.".encode()) is getattr(pyquad, name)


def test_a_report_is_one_page_with_picture_table_and_cautions(tmp_path):
    potholes().export(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text())
    (image,) = (attributes for tag, attributes in page.tags if tag == "img")
    assert Image.open(io.BytesIO(base64.b64decode(image["src"].partition(",")[2]))).width > 800
    links = [name for _, attributes in page.tags for name in attributes if name in ("src", "href")]
    assert links == ["src"]
    assert page.rows[:2] == [
        ["", "place", "holes found", "90% interval"],
        ["1", MARKUP, "50", "1 to 99"],
    ]
    assert len(page.rows) == 26
    for words in ("2024", f"Give within {MARKUP}.", "Small holes go", "Those reported."):
        assert words in page.text
    assert "4242" not in page.text


def test_a_forecasts_report_has_the_sums_the_parts_and_the_backtest(town):
    report = town[1]["by region"]
    rows = Page(report.to_html()).rows
    sums = report.to_frame().groupby("place").expected.sum().sort_values(ascending=False)
    assert [row[1:] for row in rows[1:3]] == [[p, f"{n:.3g}"] for p, n in sums.items()]
    assert [row[1] for row in rows[3:8]] == ["of", "A", "A", "B/C", "B/C"]
    assert [row[0] for row in rows[-2:]] == ["forecast", "baseline"]
    listed = [text.get_text() for text in report.plot().texts]
    assert {"West", "East"} <= set(listed)


def test_a_new_kind_is_printed_in_its_own_words(capsys):
    terminal.show(potholes(), as_json=False)
    out, error = capsys.readouterr()
    assert re.split(r"\s{2,}", out.splitlines()[3].strip()) == [
        "place",
        "holes found",
        "90% interval",
    ]
    assert out.splitlines()[-1].split() == ["20", "Road", "20", "31", "1", "to", "99"]
    assert "20 of the 25 rows" in error


def test_a_new_kind_is_drawn_with_lines_points_numbers_and_a_chart():
    axes, legend = potholes().plot().axes
    lines, point = axes.collections[:2]
    assert (len(lines.get_segments()), len(point.get_offsets())) == (24, 1)
    assert [text.get_text() for text in axes.texts][:-1] == [str(n) for n in range(1, 21)]
    assert legend.get_xlabel() == "holes in 2024"
    assert "Give within" in " ".join(text.get_text() for text in axes.figure.texts)

    _, legend, chart = trial().plot().axes
    assert [label.get_text() for label in legend.get_xticklabels()] == ["treated", "control"]
    assert [list(line.get_ydata()) for line in chart.lines[:2]] == [[9, 7, 3], [8, 8, 8]]


def test_a_new_kind_is_a_layer_of_the_page(db, url):
    db.save_result("roads", potholes())
    db.save_result("trial", trial())
    with map_server(url) as site:
        roads, wards = (site.get(f"/api/result?result={n}").json() for n in ("roads", "trial"))
    assert [feature["number"] for feature in roads["features"]][19:21] == [20, None]
    assert roads["features"][0]["anchor"] == pytest.approx([2.32, 48.8])
    words = {"heading": "Road 2", "figure": "49 holes", "line": "90%: 1 to 99"}
    assert roads["features"][1]["words"] == words
    assert [f["colour"] for f in wards["features"]] == wards["legend"]["colours"]
    assert wards["features"][0]["words"]["line"] == "1 event"


def test_ratios_in_parts_are_never_summed_or_laid_over_each_other(db, url):
    shapes = {name: to_geojson(shape) for name, shape in HALVES.items()}
    rows = [
        {"place": place, "part": part, "ratio": ratio, "geojson": shapes[place]}
        for part, ratio in (("A", 2), ("B", 0.5))
        for place in shapes
    ]
    result = Result("risk", {}, rows)
    *maps, _ = result.plot().axes
    assert [axes.texts[0].get_text() for axes in maps] == ["A", "B"]
    db.save_result("parts", result)
    with map_server(url) as site:
        layer = site.get("/api/result?result=parts").json()
    assert (layer["part"], [f["properties"]["ratio"] for f in layer["features"]]) == ("A", [2, 2])


def test_places_without_shapes_are_ranked_with_their_intervals():
    rows = [
        {"place": name, "ratio": ratio, "low": ratio / 2, "high": 2 * ratio, "geojson": None}
        for name, ratio in (("North", 3), ("$South$", 0.5))
    ]
    (axes,) = Result("change", {}, rows).plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["North", "$South$"]
    intervals, dots = axes.collections
    assert [line[:, 0].tolist() for line in intervals.get_segments()] == [[1.5, 6], [0.25, 1]]
    assert dots.get_offsets().tolist() == [[3, 0], [0.5, 1]]


def test_a_questions_warnings_stay_with_its_result(caplog):
    @keeping_cautions
    def ask():
        logging.getLogger("pyquad.somewhere").warning("%d days are missing.", 9)
        logging.getLogger("pyquad.somewhere").info("This is no warning.")
        return Result("potholes", {}, [])

    with caplog.at_level("INFO"):
        assert ask().cautions == ["9 days are missing.", "Small holes go unreported."]
    assert len(caplog.records) == 2


def test_without_matplotlib_or_a_logger_a_notebook_gets_the_table_and_the_warning():
    script = """
import logging, sys; sys.modules["matplotlib"] = None
from pyquad.results.cautions import keeping_cautions
from tests.results.declared import potholes
ask = keeping_cautions(lambda: logging.getLogger("pyquad.x").warning("Mind.") or potholes())
print(ask()._repr_html_())"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr == "Mind.\n"
    page = Page(done.stdout)
    assert ("Mind." in page.text, len(page.rows), "img" in dict(page.tags)) == (True, 21, False)
