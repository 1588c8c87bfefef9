"""A dry run: what would be recognised, and what the first rows would become."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.events.pipeline import read_parts
from pyquad.loaders.files.source import about
from pyquad.loaders.source import Request, Source

PREVIEW_ROWS = 10


@dataclass(frozen=True)
class Preview:
    """How a source would be loaded. Each row is an event, or says why it is `rejected`."""

    source: str
    layout: dict[str, Any]
    notes: list[str]
    rows: list[dict[str, Any]]


def preview(source: Source, request: Request) -> Preview:
    """Read the first rows of a source, and close it."""
    parts = read_parts(source, replace(request, dry_run=True))
    with closing(source), about(source.identity), closing(parts):
        part = next(parts, None)
        if part is None:
            raise InputError("It has no rows.")
        rows: list[dict[str, Any]] = []
        for batch in part:
            rejects = batch.rejects.select("line", rejected="reason")
            both = pl.concat([batch.events, rejects], how="diagonal").sort("line")
            columns = "line", "lon", "lat", "local_time", "category", "weight", "rejected"
            rows += both.select(columns).head(PREVIEW_ROWS - len(rows)).to_dicts()
            if len(rows) == PREVIEW_ROWS:
                break
    return Preview(source.identity, part.layout.summary(), part.layout.notes(), rows)
