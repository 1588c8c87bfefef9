"""The time and memory of an evaluation, beside those of a fit by category of the same events."""

import logging
import tempfile
from pathlib import Path

import pandas as pd

import pyquad
from benchmarks.address.records import records
from benchmarks.common import print_table, scratch_server
from benchmarks.memory import command_cost

FIT = "`fit --by category`"


def commands(patches):
    burglaries = ["evaluate", "crimes", "--regions", patches, "--where", "category=BURGLARY"]
    return {
        FIT: ["fit", "crimes", "--by", "category"],
        "`evaluate`, burglaries": [*burglaries, "--from", "2017-03-01"],
        "`evaluate`, all events": [*burglaries[:4], "--from", "2017-03-01"],
        "`evaluate`, burglaries, 20 dates": [*burglaries, "--from", "began"],
    }


def main():
    logging.disable(logging.WARNING)
    with scratch_server() as url, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "patches.geojson")
        with pyquad.connect(url) as db:
            db.load(records("Chicago"), "crimes")
            db.connection.execute("VACUUM ANALYZE")
            db.fit("crimes", where="category=BURGLARY", since="2016", until="2017", into="chosen")
            patches = db.hotspots("chosen", area_km2=3, patches=20).to_geopandas()
        dates = pd.date_range("2017-01-01", periods=len(patches), freq="2W").strftime("%F")
        patches[["place", "geometry"]].assign(began=dates).to_file(file)
        asked = commands(str(file))
        rounds = [
            {name: command_cost(url, *words) for name, words in asked.items()} for _ in range(2)
        ]
    best = {name: min(found[name] for found in rounds) for name in asked}
    print_table(
        ["Command", "Seconds", "Over a fit's", "Memory"],
        [
            [name, f"{seconds:.1f}", f"{seconds / best[FIT][0]:.1f}", f"{mb:,.0f} MB"]
            for name, (seconds, mb) in best.items()
        ],
    )
