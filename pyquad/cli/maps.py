"""Commands that draw densities."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from pyquad import connect
from pyquad.cli import choosing, options, output
from pyquad.cli.options import option
from pyquad.core.names import readable

app = typer.Typer()

Boundary = Annotated[Path | None, option("FILE", "A file of shapes to outline on the map.")]


@app.command()
def plot(
    names: choosing.Names,
    path: Annotated[
        Path | None, option("FILE", "A .png, .svg or .pdf. Default: NAME.png.", "--output", "-o")
    ] = None,
    labels: options.Labels = None,
    top: choosing.Top = None,
    union: choosing.Union = False,
    intersection: choosing.Intersection = False,
    title: Annotated[str | None, option("TEXT", "A title above the panels.")] = None,
    boundary: Boundary = None,
    outlines: Annotated[bool, typer.Option("--outlines", help="Outline the tiles.")] = False,
    box: Annotated[
        options.Box | None, option("W S E N", "The ground to show. Default: nearly all the mass.")
    ] = None,
    quantity: Annotated[
        str | None, option("NAME", "intensity (events per km²), or value to compare shapes alone.")
    ] = None,
    limits: Annotated[
        tuple[float, float] | None, option("LOW HIGH", "The ends of the colour scale.")
    ] = None,
    colormap: Annotated[str | None, option("NAME", "One of matplotlib's colormaps.")] = None,
    columns: Annotated[int | None, option("N", "Panels in a row.")] = None,
    dpi: Annotated[float, option("N", "Pixels an inch.")] = 150,
    zoom: Annotated[
        int | None, option("N", "Average over the tiles of this zoom. Default: to suit the view.")
    ] = None,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Draw a density, or a grid of them on one colour scale."""
    from pyquad.maps import pictures

    names_of_style = "title boundary outlines box quantity limits colormap columns dpi zoom"
    style = options.passed_on(locals(), names_of_style.split())
    if path is None:
        path = Path(re.sub(r"\W+", "-", names[0]).strip("-")[:100] + ".png")
    with connect(db) as database:
        chosen = database.names(names, options.pairs(labels, "--label"), top=top)
        if union or intersection:
            panels = dict(
                [choosing.combined(database, chosen, union=union, intersection=intersection)]
            )
        else:
            pictures.check_panel_count(len(chosen))
            panels = dict(zip(_headings(chosen), map(database.get, chosen), strict=True))
        pictures.plot(panels, path, **style)
    output.result({"path": path, "densities": chosen}, f"Wrote {path}.", as_json=as_json)


@app.command()
def serve(
    host: Annotated[
        str, option("ADDRESS", "The address to listen on. There is no login.")
    ] = "127.0.0.1",
    port: Annotated[int, option("N", "The port to listen on. 0 takes any free one.")] = 8765,
    only: Annotated[
        list[str] | None,
        option("NAME", "Serve nothing but this collection, result or watch. May be repeated."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, option("NAME", "Another host name to answer to. May be repeated.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        option("URL", "A web site whose pages may use the tiles and answers. May be repeated."),
    ] = None,
    basemap: Annotated[
        str, option("MAP", "osm (OpenStreetMap), none, or a tile URL with {z}, {x} and {y}.")
    ] = "osm",
    attribution: Annotated[str | None, option("TEXT", "The credit for that URL.")] = None,
    boundary: Boundary = None,
    region_column: Annotated[
        str | None, option("COLUMN", "The column that names those shapes.")
    ] = None,
    timeout: Annotated[float, option("SECONDS", "Seconds that a statement may take.")] = 10,
    open_browser: Annotated[bool, typer.Option("--open", help="Open it in a browser.")] = False,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Serve a map page of densities and results, and its tiles."""
    import webbrowser

    from pyquad.maps import serving

    def announce(url: str) -> None:
        output.result({"url": url}, f"The map is at {url} until Ctrl+C.", as_json=as_json)
        sys.stdout.flush()
        if basemap == "osm":
            output.note("Your browser fetches the base map from OpenStreetMap (--basemap).")
        if open_browser:
            webbrowser.open(url)

    names = "host", "port", "basemap", "attribution", "boundary", "region_column", "timeout"
    given = options.passed_on(locals(), names)
    given |= {"allow_hosts": allow_host or (), "allow_origins": allow_origin or ()}
    serving.serve(db, on_listening=announce, only=only or None, **given)


def _headings(names: list[str]) -> list[str]:
    """Leave out the collection where several panels share it, unless two would then be alike."""
    collections, _, labels = zip(*(name.partition("/") for name in names), strict=True)
    shared = len(names) > 1 and len(set(collections)) == 1 and all(labels)
    headings = list(map(readable, labels if shared else names))
    return headings if len(set(headings)) == len(names) else names
