"""A store that a release itself fills, and what must hold once it is upgraded."""

import json
import pickle

import pytest

from benchmarks import released
from tests.maps.conftest import map_server
from tests.production import tour
from tests.release.stored_formats import HALVES, ask

# This runs with the release's own code. An empty address stands for the embedded server.
FILL = """
import contextlib, io, json, os, pickle, shlex, sys
import pyquad
from pyquad.cli import app
from tests.release.stored_formats import CALLS, QUERIES, ask, town

folder, release, commands, urls = sys.argv[1:4] + [json.loads(sys.argv[4])]
assert pyquad.__version__ == release
os.environ["PYQUAD_HOME"] = f"{folder}/home"
os.chdir(folder)


def printed(line, url):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        app([*shlex.split(line), "--json", *["--db", url] * bool(url)], standalone_mode=False)
    return json.loads(output.getvalue())


def results(db):
    regions, periods = {"regions": "halves.geojson"}, {"before": "2024-02", "after": "2024-07"}
    return {
        "risk": db.risk("town", where={"category": "vol"}),
        "regional": db.risk("town", where={"category": "vol"}, **regions),
        "change": db.change("town", **periods),
        "compare": db.compare("town/vol", "both", **regions),
        "patches": db.hotspots("town/vol", area_km2=2, patches=2),
        "forecast": db.forecast("town", "category", **regions),
    }


found = {}
for install, url in urls.items():
    with pyquad.connect(url or None) as db:
        if install == "Citus":
            db.distribute()
        db.load(town(), "town")
        db.load(CALLS, "calls", key="id", timezone="UTC")
        db.fit("town", "category")
        db["both"] = db.intersection(db.densities("town").name)
        db.sql("CREATE TABLE kept AS SELECT pyquad.get('both') AS density")
        db.sql("CREATE VIEW mine AS SELECT name, pyquad.total(name) FROM pyquad.densities")
        db.watch("town", "whole")
        alarms = [str(alarm.period) for alarm in db.alarms("whole")]
        db.drop_watch("whole")
        db.watch("town", until="2024-07-08")
        if release != "1.0.0":
            db.fit("town", ["category", "hour:12"], into="by_hour")
            made = results(db)
            for name, result in made.items():
                db.save_result(name, result)
            made |= {f"stored {name}": db.result(name) for name in made}
            kept = {name: (result, result.to_dict()) for name, result in made.items()}
            with open("results.pickle", "wb") as file:
                pickle.dump([kept, db["town/vol"].fetch()], file)
            db.dump(f"{install}.dump")
        for ending in ("csv", "parquet"):
            db.export(list(db), f"export.{ending}")
        found[install] = {
            "queries": {q: ask(db, q) for q in [*QUERIES, "SELECT * FROM mine ORDER BY 1"]},
            "commands": {line: printed(line, url) for line in commands.splitlines()},
            "alarms": alarms,
        }
print(json.dumps(found))
"""

RESULTS = ["risk", "regional", "change", "compare", "patches", "forecast"]
READS = {
    "1.0.0": [
        "ls town",
        "rejects town",
        "watches",
        "value town/vol --lon 2.35 --lat 48.85",
        "mass town --box 2 48 2.35 49",
        "classify town --lon 2.35 --lat 48.85",
    ]
}
READS["2.0.0"] = [
    *READS["1.0.0"],
    "ls",
    "mass town --region halves.geojson",
    "hotspots town/vol --mass 0.1",
    "results",
    *(f"results {name}" for name in RESULTS),
]


class ReleasedStores:
    """What a release stored in some installs, and what it answered there."""

    def __init__(self, release, code, folder, urls):
        self.release, self.folder = release, folder
        features = [
            {"type": "Feature", "properties": {"name": name}, "geometry": half.__geo_interface__}
            for name, half in zip(["west", "east"], HALVES, strict=True)
        ]
        collection = {"type": "FeatureCollection", "features": features}
        (folder / "halves.geojson").write_text(json.dumps(collection))
        arguments = folder, release, "\n".join(READS[release]), json.dumps(urls)
        self.found = json.loads(released.run(code, FILL, *arguments))

    def check(self, db, install, *, has_own_tables=True):
        """Hold an upgraded store to the release's answers, and then go on working in it."""
        found = self.found[install]
        for query, rows in found["queries"].items():
            assert rows, query
            if has_own_tables or not {"kept", "mine"} & set(query.split()):
                assert ask(db, query) == rows, query
        for line, now in tour.run(db.url, "\n".join(found["commands"]), self.folder):
            assert_includes(now, found["commands"][line], line)
        db.watch("town")
        assert [str(alarm.period) for alarm in db.alarms("town")] == found["alarms"]
        assert db.fit("town", update=True).unchanged == 2
        assert db.fit("town", "category").fitted == 2
        assert db.scalar("SELECT count(*) FROM pyquad.unlocated_events WHERE time IS NOT NULL") == 1

    def pickled(self):
        """Give each result with its `to_dict` of that time, and a density on a shared base."""
        return pickle.loads((self.folder / "results.pickle").read_bytes())


def assert_includes(now, before, path):
    """Fail unless every earlier field is still there, with its value. There may be new ones."""
    if isinstance(before, dict):
        for name in before.keys() - tour.VARYING:
            assert name in now, f"{path} has lost {name}"
            assert_includes(now[name], before[name], f"{path}.{name}")
    elif isinstance(before, list | tuple):
        assert len(now) == len(before), path
        for position, (item, earlier) in enumerate(zip(now, before, strict=True)):
            assert_includes(item, earlier, f"{path}[{position}]")
    else:
        assert now == (pytest.approx(before, 1e-7) if isinstance(before, float) else before), path


def assert_results_are_shown(db, folder):
    with map_server(db.url) as site:
        for name in RESULTS:
            assert site.get(f"/api/result?result={name}").is_success, name
            db.result(name).export(folder / "rows.geojson")
            features = json.loads((folder / "rows.geojson").read_text())["features"]
            assert len(features) == len(db.result(name).rows) > 0, name
