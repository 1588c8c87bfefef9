"""Kinds of result that nothing in pyquad knows of: lines and points, and roles with a chart."""

import shapely

from pyquad import Result
from pyquad.core.shapes import to_geojson
from pyquad.results.kind import INTERVAL, PLACE, Chart, Column, ResultKind, declare

MARKUP = '<img src=x onerror="document.title=1">'

declare(
    ResultKind(
        name="potholes",
        heading="Worst roads",
        columns=[
            PLACE,
            Column("holes", "holes found", "{value} holes", "holes in {year}", "Those reported."),
            *INTERVAL,
            Column("secret"),
        ],
        drawn=["holes"],
        is_ranked=True,
        period=lambda params: params["year"],
        cautions=["Small holes go unreported."],
    )
)

declare(
    ResultKind(
        name="trial",
        heading="Trial",
        columns=[PLACE, Column("role", "role"), Column("seen", "{events}", "{value} {events}")],
        drawn=["role"],
        stands_out=lambda row: row["role"] == "treated",
        chart=lambda params: Chart(
            "events a week",
            params["weeks"],
            {"seen": params["seen"], "expected": params["expected"]},
            (params["expected"], params["seen"]),
            {params["weeks"][1]: "it began"},
        ),
    )
)


def potholes():
    roads = [
        shapely.LineString([(2.30, 48.8 + i / 500), (2.34, 48.8 + i / 500)]) for i in range(24)
    ]
    names = [MARKUP, *(f"Road {i}" for i in range(2, 25)), "The crossing"]
    rows = [
        {"place": name, "holes": 50 - i, "low": 1, "high": 99, "secret": 4242}
        | {"geojson": to_geojson(shape)}
        for i, (name, shape) in enumerate(
            zip(names, [*roads, shapely.Point(2.36, 48.82)], strict=True)
        )
    ]
    params = {"title": f"Roads {MARKUP}", "note": "As found.", "year": "2024", "level": 0.9}
    return Result("potholes", params | {"cautions": [f"Give `within` {MARKUP}."]}, rows)


def trial():
    boxes = {"treated": 2.30, "control": 2.34}
    rows = [
        {"place": f"{role} ward", "role": role, "seen": seen}
        | {"geojson": to_geojson(shapely.box(west, 48.8, west + 0.03, 48.83))}
        for seen, (role, west) in enumerate(boxes.items(), 1)
    ]
    weeks = ["2024-01-01", "2024-01-08", "2024-01-15"]
    params = {"weeks": weeks, "seen": [9, 7, 3], "expected": [8, 8, 8]}
    return Result("trial", params | {"title": "A trial", "note": "It ran."}, rows)
