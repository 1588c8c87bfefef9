"""The default goes as deep as the evidence pays for, and remote events of sprawling data stay."""

import numpy as np
import pytest
import shapely

from pyquad.estimators import MultiscaleDensity
from tests.estimators.helpers import CHICAGO, at_addresses, cloud, collection
from tests.fitting.common import moved


def finest(model):
    return int(model.density_.coefficients().z.max())


@pytest.mark.parametrize(("latitude", "zoom"), [(0, 21), (42, 21), (65, 20)])
def test_events_at_addresses_get_cells_of_about_15_m(latitude, zoom):
    events = at_addresses(3_000, 0) - CHICAGO + (20, latitude)
    assert MultiscaleDensity().fit(events).params_["zoom"] == zoom


@pytest.mark.parametrize("count", [50, 5_000, 50_000])
def test_smooth_events_stay_coarse(count):
    model = MultiscaleDensity().fit(cloud(count))
    assert finest(model) <= model.params_["zoom"] <= 19


def test_events_around_corners_go_as_deep_as_the_corners_are_wide():
    rng = np.random.default_rng(0)
    corners = rng.choice(rng.normal(0, 4_000, (1_000, 2)), 3_000)
    tight, loose = (
        MultiscaleDensity().fit(moved(CHICAGO, corners + rng.normal(0, metres, corners.shape)))
        for metres in (5, 80)
    )
    assert loose.params_["zoom"] <= 19 < tight.params_["zoom"]


@pytest.mark.parametrize("settings", [{"zoom": 18}, {"zoom": 21}, {"max_tiles": 300}])
def test_a_stated_zoom_or_size_goes_no_deeper(settings):
    events = at_addresses(3_000, 0)
    for model in MultiscaleDensity(**settings), collection(events, **settings):
        assert finest(model.fit(events)) == model.params_["zoom"] == settings.get("zoom", 18)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_border_two_metres_from_a_busy_address_leaves_it_its_events(pooled):
    events = np.vstack([cloud(4_000), [CHICAGO] * 1_000])
    model = collection(events, cloud(3_000, seed=1)) if pooled else MultiscaleDensity()
    density = model.fit(events).density_
    west, south = moved(CHICAGO, [-2, -2])
    east, north = moved(CHICAGO, [278, 278])
    counted = shapely.contains_xy(shapely.box(west, south, east, north), *events.T).sum()
    assert density.total * density.mass(west, south, east, north) == pytest.approx(
        counted, rel=0.05
    )


def test_a_wide_study_area_does_not_keep_the_cells_coarse():
    county = shapely.Point(CHICAGO).buffer(1.5)
    for model in MultiscaleDensity(within=county), collection(at_addresses(900, 1), within=county):
        model.fit(at_addresses(900, 1))
        assert model.params_["zoom"] == 21
        assert model.density_.value([-86.3, -86.0], [41.85, 41.85]).astype(bool).tolist() == [1, 0]
        assert len(model.density_) < 8_000


@pytest.mark.parametrize("remote", [12, 150])
def test_remote_earthquakes_are_no_strays(remote):
    """Most of a catalogue lies where its instruments are, and the large ones all over the world."""
    networks = [((-118, 36), 4_000, 150), ((-150, 61), 3_500, 200), ((-155.3, 19.4), 600, 15)]
    near = [cloud(count, centre, km) for centre, count, km in networks]
    far = np.random.default_rng(0).uniform((-180, -60), (180, 60), (remote, 2))
    model = MultiscaleDensity().fit(np.vstack([*near, far]))
    assert model.params_["strays"] == 0
    assert np.isfinite(model.score_samples(far)).all()


def test_a_country_keeps_its_islands_and_a_city_drops_scattered_slips():
    country = np.random.default_rng(0).uniform((-122, 30), (-75, 47), (3_000, 2))
    assert MultiscaleDensity().fit(np.vstack([country, [(-157.8, 21.3)]])).params_["strays"] == 0
    assert MultiscaleDensity().fit(np.vstack([cloud(3_000), country[:30]])).params_["strays"] == 30
