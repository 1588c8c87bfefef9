"""An answer with a row for each place, and the forms that it takes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyquad._util import checks
from pyquad._util.extras import needs_extra
from pyquad._util.wording import counted
from pyquad.core.density import Density
from pyquad.errors import InputError
from pyquad.formats.destination import replacing
from pyquad.formats.files import ROW_FORMAT_OF_SUFFIX
from pyquad.results.kind import kind_named
from pyquad.results.presentation import Presentation
from pyquad.results.table import Table

if TYPE_CHECKING:
    import geopandas
    import pandas as pd
    import shapely

    from pyquad.core.geometry import Shapes

DRAWN_SUFFIXES = (".html", ".png", ".svg", ".pdf")
SUFFIXES = (*DRAWN_SUFFIXES, *ROW_FORMAT_OF_SUFFIX)
MOST_PANELS = 6  # of a picture: with more on one page, their places cannot be told apart


@dataclass(frozen=True, eq=False)
class Result:
    """An answer with a row for each place, such as a risk, a change, a forecast or patches.

    `kind` says which, and `params` holds what was asked and the figures of the whole. Each of the
    `rows` has a `place`, its shape in degrees as `geojson` (or None), and plain figures.
    A result about ratios may have a `surface`: a density whose intensity is the ratio at a point.
    `densities` are those that its picture is drawn on, by name, and `backdrop` has lines to draw it
    on. Neither is stored.

    `Database.save_result` stores one. In a notebook it shows its picture, table and cautions.
    """

    kind: str
    params: dict[str, Any]
    rows: list[dict[str, Any]] = field(repr=False)
    surface: Density | None = field(default=None, repr=False, kw_only=True)
    densities: Mapping[str, Density] | None = field(default=None, repr=False, kw_only=True)
    backdrop: Sequence[shapely.Geometry] = field(default=(), repr=False, kw_only=True)

    @property
    def columns(self) -> list[str]:
        """The names in the rows, but for `geojson`. Without rows, those that they would have."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        declared = [c.name for c in kind_named(self.kind).columns if not c.is_optional]
        return [name for name in names or declared if name != "geojson"]

    @property
    def cautions(self) -> list[str]:
        """What a reader should know: the warnings about these data, then those about the method."""
        return [*self.params.get("cautions", []), *kind_named(self.kind).cautions]

    def to_dict(self) -> dict[str, Any]:
        """Give the kind, the params and the rows as one plain document."""
        return {"kind": self.kind, **self.params, "rows": self.rows}

    def to_table(self) -> Table:
        """Give the rows without their shapes."""
        columns = self.columns
        return Table(columns, [tuple(map(row.get, columns)) for row in self.rows])

    def to_frame(self) -> pd.DataFrame:
        """Give the rows as a data frame, with each shape as `geojson` and as shapely `geometry`."""
        from pyquad.core.shapes import from_geojson

        shapes = [row["geojson"] for row in self.rows]
        return self.to_table().to_frame().assign(geojson=shapes, geometry=from_geojson(shapes))

    def to_geopandas(self) -> geopandas.GeoDataFrame:
        """Give the rows as a GeoDataFrame in EPSG:4326."""
        with needs_extra("gis", "A GeoDataFrame"):
            import geopandas

        return geopandas.GeoDataFrame(self.to_frame().drop(columns="geojson"), crs=4326)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the result. The arguments are those of `pyquad.maps.plot_result`."""
        from pyquad.maps import plot_result

        return plot_result(self, path, **options)

    def to_html(self, *, boundary: Shapes | None = None) -> str:
        """Give a report: one page that needs no other file, with picture, table and cautions."""
        from pyquad.maps import report

        return report.page(self, boundary)

    def export(self, path: str | os.PathLike[str], *, boundary: Shapes | None = None) -> None:
        """Write a report (.html), a picture (.png, .svg, .pdf) or the rows with their shapes.

        The rows go to a .geojson, .gpkg, .geoparquet or .csv file. `boundary` is drawn on the
        picture.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in SUFFIXES:
            raise InputError(f"End the file's name in {checks.either(SUFFIXES)}.")
        if suffix == ".html":
            with replacing(path) as draft:
                draft.write_text(self.to_html(boundary=boundary), "utf-8")
        elif suffix in DRAWN_SUFFIXES:
            self.plot(path, boundary=boundary)
        else:
            from pyquad.formats import rows

            rows.write(self.rows, self.columns, path, ROW_FORMAT_OF_SUFFIX[suffix])

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        features = [
            {"type": "Feature", "properties": properties, "geometry": row["geojson"]}
            for row, properties in zip(self.rows, self.to_table().to_records(), strict=True)
        ]
        return {"type": "FeatureCollection", "features": features}

    def _repr_html_(self) -> str:
        from pyquad.maps import report

        return report.fragment(self)

    def __eq__(self, other: object) -> bool:
        """Compare what is stored, whichever class holds it."""
        if not isinstance(other, Result):
            return NotImplemented
        stored = "kind", "params", "rows", "surface"
        return all(getattr(self, name) == getattr(other, name) for name in stored)

    def __str__(self) -> str:
        if not {"title", "note"} <= self.params.keys():
            return f"A result of the kind {self.kind}, with {counted(len(self.rows), 'row')}."
        shown = Presentation(self)
        return ": ".join(filter(None, [shown.title, shown.headline])) + f".\n{shown.note}"
