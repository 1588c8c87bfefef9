"""A first look: load, fit, query and draw in one command."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from pyquad import Database, Density, LoadReport, StoredDensity, connect
from pyquad._util.wording import counted, rounded
from pyquad.cli import demo_questions, options, output
from pyquad.cli.options import argument, option
from pyquad.cli.query import BLOCK_ZOOM
from pyquad.core.names import readable
from pyquad.core.period import during
from pyquad.core.raster import coarsened
from pyquad.errors import InputError, MissingExtraError

app = typer.Typer()

NAME = "pyquad-demo"
PANELS = 4


@app.command()
def demo(
    file: Annotated[
        Path | None, argument("FILE", "A file of events. Default: a simulated city.")
    ] = None,
    picture: Annotated[
        Path, option("FILE", "Where to draw the densities.", "--output", "-o")
    ] = Path(f"{NAME}.png"),
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Load, fit, query and draw a simulated city or a file.

    It also shows a risk, a change, a forecast and a ranking of streets. All that it stores has a
    name that starts with pyquad-demo.
    """
    with connect(db) as database:
        report = _load(database, file)
        loaded = report.loaded
        output.note("Fitting. The first run also compiles the estimator, which takes a while.")
        fitted = database.fit(NAME, "category" if report.layout["category"] else None)
        names = database.names([NAME], top=PANELS)
        first, second = names[0], names[min(1, len(names) - 1)]
        answers = _ask(database, first, second)
        drawn = _draw(database, names, picture, simulated=file is None)
        labels = database.tables.densities(NAME).to_records()
        busiest = next(row["labels"].get("category") for row in labels if row["name"] == first)
        further = demo_questions.answer(
            database, NAME, busiest if file else "BURGLARY", picture, simulated=file is None
        )
        coverage = database.coverage(NAME)
        has_hours = coverage is not None and "hour" in coverage.parts

    if as_json:
        counts = {"loaded": loaded, "densities": fitted.fitted, "tiles": fitted.tiles}
        facts: dict[str, Any] = {"dataset": NAME, "simulated": file is None, **counts}
        facts["picture"] = drawn
        facts |= {kind: answer.to_dict() for kind, answer in further.items()}
        print(output.to_json(facts | answers | {"classify": answers["classify"].to_records()}))
        return
    events = counted(loaded, "event" if file else "simulated event")
    densities = counted(fitted.fitted, "density", "densities")
    tiles = counted(fitted.tiles + fitted.shared_tiles, "tile")
    print(f"\n{events} became {densities} of {tiles} in all.")
    _tell(answers, first, second, during({"period": fitted.period}))
    if drawn:
        print(f"\nThe picture is in {output.printable(drawn)}.")
    for answer in further.values():
        print(f"\n{answer}")
    _suggest(first, answers["lon"], answers["lat"], db, has_hours=has_hours)


def _load(database: Database, file: Path | None) -> LoadReport:
    if file is not None:
        try:
            return database.load(file, NAME, replace=True)
        except InputError as error:
            if not error.parameters:
                raise
            raise InputError(f"{error} The demo has no such flag: use pyquad load.") from None
    from pyquad.cli import simulated_city

    output.note("Simulating a city: none of these events is real.")
    city = simulated_city.simulate()
    return database.load(city, NAME, replace=True, timezone=simulated_city.TIMEZONE)


def _ask(database: Database, first: str, second: str) -> dict[str, Any]:
    a, b = _by_block(database[first]), _by_block(database[second])
    peak = database[first].summary()
    lon, lat = round(peak.peak_lon or 0, 5), round(peak.peak_lat or 0, 5)
    return {
        "lon": lon,
        "lat": lat,
        "intensity": a.intensity(lon, lat),
        "classify": database.tables.classify(NAME, lon, lat, top=5).without({"labels"}),
        "half_mass_km2": {
            name: density.hotspots(mass=0.5).area_km2.sum()
            for name, density in {"first": a, "union": a | b, "intersection": a & b}.items()
        },
    }


def _by_block(density: StoredDensity) -> Density:
    """Average over blocks, or the answers would be about the square metre of a busy address."""
    return Density.from_tiles(*coarsened(density.pieces(), BLOCK_ZOOM), total=density.total)


def _tell(answers: dict[str, Any], first: str, second: str, period: str) -> None:
    first, second = output.printable(first), output.printable(second)
    print(
        f"\n{first} peaks at {answers['lon']}, {answers['lat']}, in a block with "
        f"{rounded(answers['intensity'])} events per km²{period}."
    )
    if second != first:
        print("The likeliest kinds of event there:\n")
        output.table(answers["classify"].without({"value"}), as_json=False)
    areas = answers["half_mass_km2"]
    print(f"\nHalf of {first} lies in {rounded(areas['first'])} km².")
    if second != first:
        print(
            f"Half of its union with {second} lies in {rounded(areas['union'])} km², "
            f"and half of their intersection in {rounded(areas['intersection'])} km²."
        )


def _draw(database: Database, names: list[str], picture: Path, *, simulated: bool) -> str | None:
    from pyquad.maps import plot

    panels = {readable(name.removeprefix(f"{NAME}/")): database[name] for name in names}
    try:
        plot(panels, picture, title="A simulated city" if simulated else None)
    except MissingExtraError as error:
        output.note(str(error))
        return None
    return str(picture)


def _suggest(name: str, lon: float, lat: float, db: str | None, *, has_hours: bool) -> None:
    print("\nTry next" + (", with the same --db:" if db else ":"))
    for command in (
        f"ls {NAME}",
        f"value {shlex.quote(name)} --lon {lon} --lat {lat}",
        *[f"fit {NAME} --by hour:6 --into {NAME}-hours"] * has_hours,
        "serve",
        "load YOUR_FILE.csv --name mine",
    ):
        print(f"  pyquad {output.printable(command)}")
