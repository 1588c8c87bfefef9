"""Draws the manual's pictures: PYQUAD_DATA=folder python -m docs.images.draw"""

from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch, Rectangle
from PIL import Image

import pyquad
from benchmarks.common import data_folder, scratch_server
from benchmarks.contrast.chicago import tracts
from pyquad import Density, estimators
from pyquad.core.raster import Frame, PixelWindow, render
from pyquad.maps import plot, plot_watch
from tests.maps.conftest import chromium, map_server
from tests.maps.visiting import visit

HERE = Path(__file__).parent
CITY = (-87.86, 41.64, -87.51, 42.03)
WEST_SIDE = (-87.78, 41.83, -87.60, 41.93)


def save(figure: plt.Figure, name: str, dpi: int) -> None:
    """A palette makes the file a third of the size."""
    figure.savefig(HERE / name, dpi=dpi, bbox_inches="tight")
    Image.open(HERE / name).convert("RGB").quantize(256).save(HERE / name, optimize=True)


def nested_tiles() -> None:
    heights = {(0, 0, 0): 1, (1, 1, 0): 3, (2, 2, 1): 4, (3, 7, 0): -4, (2, 0, 3): -1}
    figure, (given, summed) = plt.subplots(1, 2, figsize=(7, 3.7), layout="constrained")
    values = np.zeros((8, 8))
    for (z, x, y), height in heights.items():
        side = 8 >> z
        values[y * side : (y + 1) * side, x * side : (x + 1) * side] += height
        colour = "#b2182b" if height > 0 else "#2166ac"
        corner = x * side, y * side
        given.add_patch(Rectangle(corner, side, side, facecolor=(colour, 0.15), edgecolor=colour))
        label = f"{height:+}".replace("-", "−")
        given.text(corner[0] + 0.15, corner[1] + 0.2, label, va="top", color=colour, weight="bold")
    summed.imshow(values, cmap="magma_r", extent=(0, 8, 8, 0), vmin=0, vmax=9)
    for x, y in [(2, 4), (6, 1), (5, 3), (7.5, 0.5), (1, 7)]:
        value = values[int(y), int(x)]
        ink = "white" if value > 3 else "black"
        summed.text(x, y, f"{value:.0f}", ha="center", va="center", color=ink, weight="bold")
    for axes, title in [(given, "Five tiles, and their heights"), (summed, "The values")]:
        axes.set(xlim=(0, 8), ylim=(8, 0), xticks=[], yticks=[], aspect=1, title=title)
    save(figure, "nested-tiles.png", 100)


def on_city(density: Density) -> np.ndarray:
    """Give the mean value over each of the city's cells."""
    return render(density.pieces(), PixelWindow.covering(Frame.of_box(*CITY), 18))


def likeliest(classes: dict[str, Density]) -> None:
    intensities = np.array([density.total * on_city(density) for density in classes.values()])
    best, ashore = intensities.argmax(axis=0), intensities.sum(axis=0) > 30
    commonest = np.bincount(best[ashore]).argsort()[::-1][:5]
    colours = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d50000", "#999999"]
    shown = np.select([best == number for number in commonest], range(5), 5)
    figure, axes = plt.subplots(figsize=(5, 7))
    axes.imshow(np.where(ashore, shown, np.nan), ListedColormap(colours), interpolation="nearest")
    names = [*(list(classes)[number].capitalize() for number in commonest), "Other"]
    patches = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
    axes.legend(handles=patches, frameon=False, loc="lower left", bbox_to_anchor=(-0.15, 0))
    axes.set_title("The likeliest class", loc="left", weight="bold")
    axes.set_axis_off()
    save(figure, "likeliest.png", 120)


def base_times_factor(density: Density) -> None:
    base, product = on_city(density.parent), on_city(density)
    ashore = base > 1e-5
    values = {"cmap": "magma_r", "norm": LogNorm(1e-4, 3e-2)}
    ratios = {"cmap": "RdBu_r", "norm": LogNorm(1 / 8, 8)}
    panels = [
        (f"The base\n{len(density.parent):,} tiles, stored once", base, values),
        (f"× narcotics' factor\n{len(density.factor().z):,} tiles", product / base, ratios),
        ("= narcotics\n", product, values),
    ]
    figure, row = plt.subplots(1, 3, figsize=(10, 5.9), layout="constrained")
    for axes, (title, shown, colours) in zip(row, panels, strict=True):
        image = axes.imshow(np.where(ashore, shown, np.nan), interpolation="nearest", **colours)
        axes.set_title(title)
        axes.set_axis_off()
        bar = figure.colorbar(image, orientation="horizontal", shrink=0.7, pad=0.01)
        bar.set_label("times the base" if colours is ratios else "probability per km²")
        if colours is ratios:
            bar.set_ticks([1 / 8, 1, 8], labels=["1/8", "1", "8"])
            bar.minorticks_off()
    save(figure, "base-times-factor.png", 110)


def side_by_side(pooled: Density) -> None:
    crimes = pd.read_csv(data_folder() / "chicago/crimes_2016.csv.gz").dropna(subset="Longitude")
    events = crimes.loc[crimes["Primary Type"] == "ROBBERY", ["Longitude", "Latitude"]]
    methods = {
        "multiscale, --no-pool": estimators.MultiscaleDensity(),
        "kde --bandwidth 300": estimators.KernelDensity(bandwidth=300),
        "lasso": estimators.QuadtreeLasso(random_state=0),
        "tv": estimators.TotalVariation(random_state=0),
        "voronoi": estimators.VoronoiTV(random_state=0),
    }
    fitted = {name: method.fit(events).density_ for name, method in methods.items()}
    figure = plot({"multiscale": pooled, **fitted}, box=WEST_SIDE, columns=3)
    save(figure, "estimators.png", 80)


def answers(db: pyquad.Database, areas: Path) -> None:
    regions, residents = tracts()
    people = gpd.GeoDataFrame({"population": residents}, geometry=regions.shapes, crs=4326)
    burglary, robbery = {"category": "BURGLARY"}, {"category": "ROBBERY"}
    patrol = db.hotspots("crimes/BURGLARY", area_km2=3, patches=20)
    results = {
        "risk": db.risk(
            "crimes", where=burglary, until="2017", per=people, per_column="population"
        ),
        "change": db.change("crimes", where=robbery, before="2016", after="2017"),
        "compare": db.compare("crimes/ROBBERY", "crimes/THEFT"),
        "forecast": db.forecast("crimes", where=robbery, from_="2016-10-03", regions=areas),
        "patches": db.hotspots("crimes/ROBBERY", area_km2=6, patches=20),
        "evaluate": db.evaluate("crimes", patrol, from_="2017", until="2017-07", where=burglary),
    }
    for name, result in results.items():
        save(result.plot(boundary=areas), f"{name}.png", 90)
    db.watch("crimes", regions=areas)
    save(plot_watch(db, "crimes"), "watch.png", 90)


def streets(db: pyquad.Database) -> None:
    network = data_folder() / "chicago-geo/streets_derived.parquet"
    ranking = db.streets("crimes", network, of="corridors", length_km=30, where="category=ROBBERY")
    save(ranking.plot(), "streets.png", 90)


def map_page(db: pyquad.Database, url: str, areas: Path) -> None:
    db.fit("crimes", ["category", "weekday", "hour:6"], until="2017", into="by_hour")
    view = "name=by_hour/THEFT/Sat/18&name=by_hour/ROBBERY/Sat/18&point=-87.6547,41.9475"
    with (
        map_server(url, boundary=areas) as site,
        chromium() as browser,
        visit(browser, site, view, width=1280) as page,
    ):
        page.screenshot(path=HERE / "map-page.png")


def main() -> None:
    nested_tiles()
    areas = data_folder() / "chicago-geo/community_areas.geojson"
    with scratch_server() as url, pyquad.connect(url) as db:
        db.load(data_folder() / "chicago/crimes_2016.csv.gz", "crimes")
        db.load(data_folder() / "chicago/crimes_2017.csv.gz", "crimes")
        db.fit("crimes", "category", until="2017")
        shown = ["THEFT", "BATTERY", "NARCOTICS", "BURGLARY"]
        classes = {name.capitalize(): db[f"crimes/{name}"] for name in shown}
        save(plot(classes, boundary=areas, columns=4), "chicago.png", 90)
        save(plot({"Theft": db["crimes/THEFT"]}, boundary=areas), "theft.png", 90)
        likeliest({name.partition("/")[2]: db[name].fetch() for name in db.names("crimes")})
        base_times_factor(db["crimes/NARCOTICS"].fetch())
        side_by_side(db["crimes/ROBBERY"].fetch())
        answers(db, areas)
        streets(db)
        map_page(db, url, areas)


if __name__ == "__main__":
    main()
