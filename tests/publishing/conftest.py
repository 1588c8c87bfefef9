"""A square town, with a busy quarter and one home that has many events."""

import numpy as np
import pandas as pd
import pytest
import shapely

TOWN = shapely.box(2.30, 48.83, 2.38, 48.88)
QUARTER = 2.35, 48.86
HOME = 2.31, 48.84
AT_HOME = 200


def town_events(count=3000, seed=0):
    """Give eight weeks of events from Monday 1 January 2024. Half are around the quarter."""
    draw = np.random.default_rng(seed)
    places = np.vstack(
        [
            draw.normal(QUARTER, 0.004, (count // 2, 2)),
            draw.uniform(TOWN.bounds[:2], TOWN.bounds[2:], (count // 2, 2)),
            np.tile(HOME, (AT_HOME, 1)),
        ]
    )
    minutes = pd.to_timedelta(draw.integers(0, 56 * 1440, len(places)), "min")
    return pd.DataFrame(places, columns=["lon", "lat"]).assign(
        time=pd.Timestamp("2024-01-01") + minutes,
        category=draw.choice(["theft", "fraud"], len(places)),
    )


@pytest.fixture
def town(db):
    db.load(town_events(), "town")
    return db


@pytest.fixture
def boundary(tmp_path):
    (path := tmp_path / "town.geojson").write_text(shapely.to_geojson(TOWN))
    return path
