"""The command that says where to go."""

from typing import Annotated

import typer

from pyquad import connect
from pyquad.cli import options, output, results
from pyquad.cli.options import option
from pyquad.cli.query import Name
from pyquad.errors import InputError

app = typer.Typer()


@app.command()
def hotspots(
    name: Name,
    mass: Annotated[
        float | None, option("SHARE", "The share of the events to hold, such as 0.5.")
    ] = None,
    area_km2: Annotated[float | None, option("AREA", "The area to cover, instead.")] = None,
    patches: Annotated[int | None, option("N", "Share the area among N compact patches.")] = None,
    file: results.Output = None,
    boundary: results.Boundary = None,
    save: results.Save = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """List a density's densest tiles, or a few patches to visit.

    Give --mass for the smallest area that holds that share of the events, or --area-km2 for the
    densest area of that size. Patches are compact, and are ranked by their estimated events.
    """
    if (mass is None) == (area_km2 is None):
        raise InputError("Give either --mass or --area-km2.")
    results.check_output(file)
    with connect(db) as database:
        if as_json and patches is None and file is None and save is None:
            output.table(database.tables.hotspots(name, mass, area_km2), as_json=True)
            return
        found = database.hotspots(name, mass, area_km2, patches=patches)
        results.keep(database, found, save=save, output=file, boundary=boundary)
    if as_json and patches is None:
        output.table(found.to_table().without({"place", "lon", "lat"}), as_json=True)
    else:
        results.show(found, as_json=as_json, most=0 if patches is None and (file or save) else None)
