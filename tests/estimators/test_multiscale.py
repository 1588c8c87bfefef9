import json
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from benchmarks import accuracy
from pyquad.errors import InputError
from pyquad.estimators import MultiscaleDensity
from pyquad.estimators.grid import quadtree
from tests.estimators.helpers import CHICAGO, at_addresses, cloud, collection, same_tiles


def mass_around(density, centre, degrees=1.0):
    lon, lat = centre
    return density.mass(lon - degrees, lat - degrees, lon + degrees, lat + degrees)


def test_a_gaussian_is_forecast_nearly_as_well_as_by_the_truth():
    model = MultiscaleDensity().fit(cloud(20_000))
    assert model.score(cloud(20_000, seed=1)) == pytest.approx(-np.log(8 * np.pi * np.e), abs=0.03)
    assert model.density_.total == 20_000
    assert json.loads(json.dumps(model.params_))["tiles"] == len(model.density_)
    assert sum(model.params_["weights"].values()) == pytest.approx(1, abs=0.01)


def test_tied_addresses_keep_their_peaks_and_leave_room_for_new_ones():
    model = MultiscaleDensity(zoom=19, max_tiles=1_000).fit(at_addresses(5_000, 0))
    assert model.score(at_addresses(5_000, 1)) > model.score(cloud(5_000)) + 4
    assert np.isfinite(model.score_samples(cloud(5_000, km=6))).all()


def test_few_events_get_few_tiles():
    sizes = [len(MultiscaleDensity().fit(cloud(n)).density_) for n in (1, 10, 100, 10_000)]
    assert np.all(np.diff(sizes) > 0)
    assert np.all(np.array(sizes) <= [40, 100, 300, 10_000])


@pytest.mark.parametrize("count", [1, 2, 1_000])
@pytest.mark.parametrize("zoom", [None, 0, 1, 9, 26])
def test_all_events_on_one_point(count, zoom):
    density = MultiscaleDensity(zoom=zoom).fit([CHICAGO] * count).density_
    assert density.mass(-180, -90, 180, 90) == pytest.approx(1)
    assert density.value(*CHICAGO) >= density.value(*cloud(200, km=5).T).max() * (1 - 1e-9)
    assert density.value(*cloud(200, km=5).T).min() > 0
    if count == 1_000 and zoom in (None, 26):
        assert mass_around(density, CHICAGO, 0.002) > 0.99


def test_three_continents_at_zoom_20():
    cities, counts = [CHICAGO, (2.35, 48.85), (151.2, -33.87)], [5_000, 1_500, 50]
    events = np.concatenate([cloud(n, city) for n, city in zip(counts, cities, strict=True)])
    model = MultiscaleDensity(zoom=20).fit(events)
    masses = [mass_around(model.density_, city) for city in cities]
    assert masses == pytest.approx(np.divide(counts, sum(counts)), abs=0.005)
    assert model.params_["strays"] == 0
    assert model.density_.value(-30, 30) == 0


def test_the_antimeridian_is_no_border():
    across, elsewhere = (MultiscaleDensity().fit(cloud(3_000, (lon, -17))) for lon in (180, 90))
    assert across.score(cloud(5_000, (180, -17), seed=1)) == pytest.approx(
        elsewhere.score(cloud(5_000, (90, -17), seed=1)), abs=0.005
    )
    west = cloud(3_000, (180, -17))
    density = MultiscaleDensity().fit(west[west[:, 0] < 180]).density_
    assert density.value(-179.9999, -17) > 0.05 * density.value(179.9999, -17)


def test_events_at_the_edge_of_the_map():
    events = cloud(500, (10, 85.04), km=1)
    model = MultiscaleDensity().fit(events)
    assert model.density_.total == np.sum(events[:, 1] < 85.05112878)
    assert model.density_.mass(5, 84.9, 15, 90) > 0.99


def test_the_same_pattern_has_the_same_intensity_at_0_and_70_degrees():
    def intensity(centre):
        density = MultiscaleDensity().fit(cloud(30_000, centre)).density_
        return density.intensity(*cloud(2_000, centre, seed=1).T).mean()

    expected = 30_000 / (16 * np.pi)
    assert [intensity((20, 0)), intensity((20, 70))] == pytest.approx([expected] * 2, rel=0.04)


def test_weights_move_mass_and_their_unit_does_not_matter():
    events = np.concatenate([cloud(500), cloud(500, (-87.2, 41.85))])
    weights = np.repeat([3.0, 1.0], 500)
    fits = [
        MultiscaleDensity().fit(events, sample_weight=weights * k).density_ for k in (1, 2**-70)
    ]
    assert mass_around(fits[0], CHICAGO, 0.2) == pytest.approx(0.75, abs=0.01)
    assert fits[0].total == 2_000
    assert same_tiles(*fits)


def test_one_overwhelming_weight():
    weights = np.append(1e90, np.full(99, 1e-200))
    model = MultiscaleDensity().fit(cloud(100), sample_weight=weights)
    assert model.density_.mass(-180, -90, 180, 90) == pytest.approx(1)
    assert model.score_samples(cloud(100)).argmax() == 0


def test_the_order_of_the_rows_does_not_matter():
    events = at_addresses(2_000, 0)
    assert same_tiles(*(MultiscaleDensity().fit(x).density_ for x in (events, events[::-1])))


def test_grid_search_survives_a_stray_in_a_fold():
    events = np.concatenate([at_addresses(900, 0), [(0, 0)]])
    search = GridSearchCV(MultiscaleDensity(), {"zoom": [12, 18], "max_tiles": [5, 300]}, cv=3)
    assert search.fit(events).best_params_ == {"zoom": 18, "max_tiles": 300}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"zoom": 27}, "`zoom`.*0 to 26"),
        ({"zoom": 17.5}, "`zoom`.*whole number"),
        ({"max_tiles": 0}, "`max_tiles`"),
        ({"max_tiles": 10**9}, "250,000"),
        ({"collection": True}, "for_collection"),
    ],
)
def test_a_parameter_out_of_range_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        MultiscaleDensity(**parameters).fit([CHICAGO])


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(quadtree, "MAX_NODES", 10_000)
    with pytest.raises(InputError, match="lower `zoom`"):
        MultiscaleDensity(zoom=24).fit(cloud(1_000))


class TestPooling:
    others = at_addresses(20_000, 5)

    def gain(self, events, later):
        pooled, alone = (
            collection(events, self.others, pool=pool, zoom=18, max_tiles=1_000).fit(events)
            for pool in (True, False)
        )
        return pooled.score(later) - alone.score(later)

    def test_a_small_slice_borrows_the_addresses(self):
        assert self.gain(at_addresses(40, 0), at_addresses(2_000, 1)) > 1

    @pytest.mark.parametrize("count", [50, 3_000])
    @pytest.mark.parametrize("centre", [CHICAGO, (-87.55, 41.95)])
    def test_an_unlike_slice_loses_nothing(self, count, centre):
        assert self.gain(cloud(count, centre), cloud(5_000, centre, seed=1)) > -0.02

    def test_a_slice_does_not_borrow_from_itself(self):
        events, later = cloud(2_000), cloud(5_000, seed=1)
        pooled = collection(events, zoom=20).fit(events).score(later)
        assert pooled == pytest.approx(
            MultiscaleDensity(zoom=20).fit(events).score(later), abs=0.01
        )

    @pytest.mark.parametrize("pool", [True, False])
    def test_a_single_event_gets_the_floor_of_the_whole_collection(self, pool):
        paris = cloud(500, (2.35, 48.85))
        model = collection(self.others, paris, pool=pool).fit(self.others[:1])
        assert np.isfinite(model.score_samples(np.concatenate([paris, cloud(500)]))).all()

    def test_a_slice_of_strays_still_has_a_density(self):
        density = collection(self.others, [(0.1, 0.1)]).fit([(0.1, 0.1)]).density_
        assert mass_around(density, (0, 0), 2) == pytest.approx(1)

    def test_events_that_the_pool_has_not_counted(self):
        model = collection(self.others).fit(cloud(500, (-87.5, 41.9)))
        assert mass_around(model.density_, (-87.5, 41.9), 0.1) > 0.95

    def test_a_worker_gets_a_small_copy_and_the_same_result(self):
        shared, events = collection(self.others, zoom=18), self.others[:300]
        parcel = pickle.dumps(shared)
        assert len(parcel) < 100 * 600  # by address, not by event
        assert clone(shared).collection is shared.collection
        assert (
            pickle.loads(parcel).collection
            == shared.collection
            != collection(events, zoom=18).collection
        )
        assert same_tiles(pickle.loads(parcel).fit(events).density_, shared.fit(events).density_)

    def test_the_zoom_cannot_change_under_a_pool(self):
        with pytest.raises(InputError, match="collection has zoom 18"):
            collection(self.others, zoom=18).set_params(zoom=17).fit(self.others)


def test_chicago_is_forecast_better_than_by_the_best_kernel_estimate(data):
    train, test = accuracy.crimes(2016), accuracy.crimes(2017)
    grid = accuracy.bounding_grid(train)
    for size, target in [(200, -5.68), (1_000, -5.43), (4_000, -5.28)]:
        fits = accuracy.fit_all(train, accuracy.CLASSES, size)
        assert np.mean([grid.logs(d.value, test[name]).mean() for name, d in fits.items()]) > target
