"""Commands that draw densities."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from pyquad.cli import choosing, options, output
from pyquad.client import connect
from pyquad.client.choosing import chosen_names

app = typer.Typer()

Boundary = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A file of shapes to outline on the map.")
]


@app.command()
def plot(
    names: choosing.Names,
    path: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .png, .svg or .pdf. Default: NAME.png."
        ),
    ] = None,
    labels: options.Labels = None,
    top: choosing.Top = None,
    union: choosing.Union = False,
    intersection: choosing.Intersection = False,
    title: Annotated[str | None, typer.Option(help="A title above the panels.")] = None,
    boundary: Boundary = None,
    outlines: Annotated[bool, typer.Option("--outlines", help="Outline the tiles.")] = False,
    box: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="The ground to show. Default: nearly all the mass."),
    ] = None,
    quantity: Annotated[
        str | None,
        typer.Option(help="intensity (events per km²), or value to compare shapes alone."),
    ] = None,
    limits: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The ends of the colour scale."),
    ] = None,
    colormap: Annotated[str | None, typer.Option(help="One of matplotlib's colormaps.")] = None,
    columns: Annotated[int | None, typer.Option(help="Panels in a row.")] = None,
    dpi: Annotated[float, typer.Option(help="Pixels an inch.")] = 150,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Draw a density, or a grid of them on one colour scale, as PNG, SVG or PDF."""
    from pyquad.maps import pictures

    if path is None:
        path = Path(re.sub(r"\W+", "-", names[0]).strip("-")[:100] + ".png")
    with connect(db) as database:
        chosen = chosen_names(database, names, options.pairs(labels, "--label"), top)
        if union or intersection:
            panels = dict(
                [choosing.combined(database, chosen, union=union, intersection=intersection)]
            )
        else:
            pictures.check_panel_count(len(chosen))
            panels = dict(zip(_headings(chosen), map(database.get, chosen), strict=True))
        pictures.plot(
            panels,
            path,
            title=title,
            boundary=boundary,
            outlines=outlines,
            box=box,
            quantity=quantity,
            limits=limits,
            colormap=colormap,
            columns=columns,
            dpi=dpi,
        )
    output.result({"path": path, "densities": chosen}, f"Wrote {path}.", as_json=as_json)


@app.command()
def serve(
    host: Annotated[
        str, typer.Option(help="The address to listen on. There is no login.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes any free one.")] = 8765,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another host name to answer to. May be repeated."),
    ] = None,
    basemap: Annotated[
        str, typer.Option(help="osm (OpenStreetMap), none, or a tile URL with {z}, {x} and {y}.")
    ] = "osm",
    attribution: Annotated[str | None, typer.Option(help="The credit for that URL.")] = None,
    boundary: Boundary = None,
    timeout: Annotated[float, typer.Option(help="Seconds that a statement may take.")] = 10,
    open_browser: Annotated[bool, typer.Option("--open", help="Open it in a browser.")] = False,
    db: options.Db = None,
    as_json: options.Json = False,
) -> None:
    """Serve a map page for picking, combining and measuring densities, and their tiles."""
    import webbrowser

    from pyquad.maps import serving

    def announce(url: str) -> None:
        output.result({"url": url}, f"The map is at {url} until Ctrl+C.", as_json=as_json)
        sys.stdout.flush()
        if basemap == "osm":
            output.note("Your browser fetches the base map from OpenStreetMap (--basemap).")
        if open_browser:
            webbrowser.open(url)

    serving.serve(
        db,
        host=host,
        port=port,
        on_listening=announce,
        allow_hosts=allow_host or (),
        basemap=basemap,
        attribution=attribution,
        boundary=boundary,
        timeout=timeout,
    )


def _headings(names: list[str]) -> list[str]:
    """Leave out the collection where several panels share it."""
    collections, _, labels = zip(*(name.partition("/") for name in names), strict=True)
    shared = len(names) > 1 and len(set(collections)) == 1 and all(labels)
    return list(labels) if shared else names
