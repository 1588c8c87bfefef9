"""What road engineers and statisticians would use instead, each with many settings."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from sklearn.linear_model import PoissonRegressor

SCRIPT = Path(__file__).with_name("spatstat.R")
OVERDISPERSIONS = np.geomspace(0.03, 30, 13)
SHORTEST_EDGE, SAMPLE_METRES = 8, 25


def empirical_bayes(city, places, earlier):
    """The Highway Safety Manual's: a regression on length and traffic, averaged with the count.

    It is tried on the places and on the file's whole lines, with an overdispersion that is the same
    everywhere and one that falls with the length.
    """
    lines = city.lines[city.lines.length > 0].reset_index(drop=True)
    middles = places.interpolate(0.5, normalized=True)
    line = shapely.STRtree(lines.geometry).query_nearest(middles, all_matches=False)[1]
    features = np.log(lines.length.to_numpy())[:, None]
    if "total_traffic" in lines:
        kinds = pd.get_dummies(lines.CLASSIFICA).assign(dual=lines.is_dual_carriageway == 1)
        features = np.column_stack([features, np.log(lines.total_traffic), kinds])
    on_lines = city.counts(lines, earlier)
    regression = PoissonRegressor(alpha=1e-6, solver="newton-cholesky").fit(features, on_lines)
    typical = regression.predict(features)
    part = places.length.to_numpy() / lines.length.to_numpy()[line]
    for mean, count, metres, share in (
        (typical[line], on_lines[line], lines.length.to_numpy()[line], part),
        (typical[line] * part, city.counts(places, earlier), places.length.to_numpy(), 1),
    ):
        for k in OVERDISPERSIONS:
            for overdispersion in (k, k * metres.mean() / metres):
                weight = 1 / (1 + overdispersion * mean)
                yield share * (weight * mean + (1 - weight) * count)


def spatstat(city, places, earlier, method, sigmas):
    """Give the events to expect on each place for each bandwidth, and what the script printed."""
    vertices, edges = _graph(city.lines)
    chords = shapely.linestrings(vertices[edges])
    samples = np.ceil(places.length / SAMPLE_METRES - 1e-3).clip(1).astype(int).to_numpy()
    place = np.repeat(np.arange(len(places)), samples)
    along = (np.concatenate([np.arange(count) for count in samples]) + 0.5) / samples[place]
    points = shapely.line_interpolate_point(
        places.geometry.to_numpy()[place], along, normalized=True
    )
    with tempfile.TemporaryDirectory() as folder:
        tables = {
            "vertices": pd.DataFrame(vertices, columns=["x", "y"]),
            "edges": pd.DataFrame(edges + 1, columns=["from", "to"]),
            "events": _snapped(earlier.geometry.to_numpy(), chords, city.options["reach"]),
            "places": _snapped(points, chords, None),
        }
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", str(SCRIPT), folder, method, *map(str, [city.finest, *sigmas])]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        values = pd.read_csv(Path(folder, "values.csv")).fillna(0).clip(lower=0)
    means = values.groupby(place).mean().to_numpy().T
    return means * places.length.to_numpy(), printed


def _graph(lines):
    """Join the ends of very short edges, since the heat kernel's time step follows the shortest."""
    xy, line = shapely.get_coordinates(lines.simplify(1), return_index=True)
    vertices, vertex = np.unique(xy.round(1), axis=0, return_inverse=True)
    edges = np.column_stack([vertex[:-1], vertex[1:]])[np.diff(line) == 0]
    while True:
        edges = np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]]), axis=0)
        short = edges[
            np.linalg.norm(np.diff(vertices[edges], axis=1)[:, 0], axis=1) < SHORTEST_EDGE
        ]
        if not len(short):
            used, edges = np.unique(edges, return_inverse=True)
            return vertices[used], edges.reshape(-1, 2)
        moved, touched = np.arange(len(vertices)), set()
        for a, b in short.tolist():
            if not {a, b} & touched:
                touched |= {a, b}
                vertices[a], moved[b] = (vertices[a] + vertices[b]) / 2, a
        edges = moved[edges]


def _snapped(points, chords, reach):
    point, chord = shapely.STRtree(chords).query_nearest(points, reach, all_matches=False)
    along = shapely.line_locate_point(chords[chord], points[point], normalized=True)
    x, y = shapely.get_coordinates(
        shapely.line_interpolate_point(chords[chord], along, normalized=True)
    ).T
    return pd.DataFrame({"x": x, "y": y, "seg": chord + 1, "tp": along})
