"""The results of a search for a density's busiest ground: its densest tiles, or a few patches."""

from dataclasses import replace

from pyquad._util.wording import ground
from pyquad.results.kind import AREA, PLACE, Column, ResultKind, declare, percent

_SHARE = Column("mass", "share of all", "{value} of all", "share of all events", write=percent)
_ESTIMATED = Column(
    "expected",
    "estimated events",
    "{value} estimated",
    meaning="What the density gives the place. It evens out the luck in a count, so it is the "
    "better guide to what will come.",
    is_count=True,
)
_MIDDLE = (
    Column("lon", "longitude", write="{:.4f}".format),
    Column("lat", "latitude", write="{:.4f}".format),
)

_TILES = declare(
    ResultKind(
        name="hotspots",
        heading="Hot-spots",
        columns=[
            replace(PLACE, heading="tile"),
            *map(Column, "zxy"),
            # One address of a square metre holds "859,033% per km²", which a table should not say.
            Column("value", unit="share per km²", write=percent),
            Column("area_km2", "area", "{value}", write=ground),
            _SHARE,
            _ESTIMATED,
            *_MIDDLE,
        ],
        drawn=["value"],
        period=lambda params: params.get("period"),
        cautions=[
            "The map shows where events were recorded, which also reflects who reports them and "
            "where patrols already go."
        ],
        densities=lambda result: [name] if (name := result.params.get("density")) else [],
    )
)

declare(
    replace(
        _TILES,
        name="patches",
        heading="Patrol patches",
        columns=[
            PLACE,
            Column("near", "commonest address"),
            Column("observed", "recorded events", "{value} recorded"),
            _ESTIMATED,
            _SHARE,
            AREA,
            *_MIDDLE,
            Column("rank"),
            Column("value"),
        ],
        label=lambda row: ", ".join(filter(None, [row["place"], row.get("near")])),
        drawn=["expected", "mass"],
        stands_out=lambda row: True,
        finds_areas=True,
    )
)
