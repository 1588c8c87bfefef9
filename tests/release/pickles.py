"""What users pickled with a release: densities, fitted estimators and reports.

`make fixtures` writes the file of the current release.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import pyquad
from benchmarks.common import scratch_server
from pyquad import estimators
from pyquad.loaders.covariates import read_covariate
from tests.release.stored_formats import FOLDER, HALVES, results, town

PROBES = np.random.default_rng(1).normal((2.35, 48.85), 0.01, (40, 2))


def events():
    return np.random.default_rng(0).normal((2.35, 48.85), 0.01, (300, 2))


def counts():
    """Places by periods, with a rise in the last ten."""
    rates = np.full((20, 40), 6.0)
    rates[3:5, 30:] = 18
    return np.random.default_rng(0).poisson(rates)


def spatial_estimators(folder):
    shapes = folder / "homes.geojson"
    features = [
        {"type": "Feature", "properties": {"homes": n}, "geometry": half.__geo_interface__}
        for n, half in enumerate(HALVES, 1)
    ]
    pd.Series({"type": "FeatureCollection", "features": features}).to_json(shapes)
    covariate = read_covariate(shapes, column="homes", kind="level")
    small = {"zoom": 14, "max_tiles": 40}
    return {
        "multiscale": estimators.MultiscaleDensity(**small),
        "pooled": estimators.MultiscaleDensity(**small).for_collection(np.r_[events(), PROBES]),
        "within": estimators.MultiscaleDensity(within=shapely.union_all(HALVES), **small),
        "kde": estimators.KernelDensity(**small),
        "lasso": estimators.QuadtreeLasso(**small),
        "tv": estimators.TotalVariation(penalty=1, **small),
        "voronoi": estimators.VoronoiTV(penalty=1, **small),
        "h1": estimators.Sobolev(penalty=1, **small),
        "nonlocal": estimators.NonlocalSobolev(
            covariate=covariate, penalty=1, nonlocal_penalty=1, n_samples=20, **small
        ),
    }


def reports():
    with scratch_server() as url, pyquad.connect(url) as db:
        source = FOLDER / "1.csv.gz"
        return [
            *db.preview(pd.read_csv(source)),
            db.load(pd.read_csv(source), "town"),
            db.fit("town", "category", until="2024-06", max_tiles=20),
            db.score("town", since="2024-06"),
            db.watch("town"),
            db.query("SELECT 1 AS one"),
        ]


def answers(folder):
    """Give each kind of answer with its document."""
    with scratch_server() as url, pyquad.connect(url) as db:
        db.load(town(), "town")
        db.fit("town", "category")
        found = [*results(db, folder).values(), db.publish("town", within=HALVES[0])]
    return [(answer, answer.to_dict()) for answer in found]


def forecaster():
    located = town().dropna()
    return estimators.Forecaster().fit(located[["lon", "lat"]], located.time, located.category)


def main(folder):
    fitted = {name: model.fit(events()) for name, model in spatial_estimators(folder).items()}
    density = fitted["multiscale"].density_
    line = estimators.TotalVariation1D().fit(events()[:, 0])
    whole = estimators.HotspotMonitor().fit(counts())
    things = {
        "estimators": fitted,
        "values": {name: model.density_.value(PROBES).tolist() for name, model in fitted.items()},
        "density": density,
        "results": [density.coefficients(), density.pieces(), density.summary()],
        "line": line,
        "line_logs": line.score_samples(PROBES[:, 0]).tolist(),
        "monitor": estimators.HotspotMonitor().fit(counts()[:, :25]),
        "retrospective": estimators.HotspotMonitor(hindsight=True).fit(counts()),
        "monitor_bytes": estimators.HotspotMonitor().fit(counts()[:, :25]).to_bytes(),
        "alarm_periods": [alarm.period for alarm in whole.alarms_],
        "reports": (made := reports()),
        "report_texts": [str(report) for report in made[1:3]],
        "answers": answers(folder),
        "forecaster": (ahead := forecaster()),
        "forecast_values": ahead.density_.intensity(PROBES).tolist(),
    }
    path = FOLDER / f"{pyquad.__version__}.pickle.gz"
    path.write_bytes(gzip.compress(pickle.dumps(things), mtime=0))


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
