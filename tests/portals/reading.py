"""Reading a source as the pipeline does, without a database."""

import json
from contextlib import closing
from dataclasses import dataclass, replace

import polars as pl

from pyquad.loaders.portals import open_portal
from pyquad.loaders.source import Hints, Request, Source

ALL = list(range(1, 251))
NAMED = Hints(lon="longitude", lat="latitude", time=("date",), category="primary_type")
KEYED = replace(NAMED, key=("id",))
KEYLESS = replace(NAMED, key=())


def at(point):
    """Hints that take the place from a column of geometry."""
    return Hints(point=point).over(NAMED)


@dataclass
class Read:
    source: Source
    rows: pl.DataFrame

    @property
    def ids(self):
        return sorted(int(number) for number in self.rows.get_column("id", default=[]))

    @property
    def state(self):
        return json.loads(json.dumps(self.source.state))

    def row(self, number):
        return self.rows.row(by_predicate=pl.col("id") == str(number), named=True)


def read(url, *, commit=True, hints=NAMED, **request):
    """By default the columns are named, as recognising them takes longer than all the rest."""
    with closing(open_portal(url)) as source:
        frames = [batch.rows for batch in source.read(Request(hints=hints, **request))]
        if commit:
            source.committed()
    return Read(source, pl.concat(frames, how="diagonal") if frames else pl.DataFrame())
