"""The likeliest kind of event at each point of a file or a data frame."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pyquad._util.wording import counted
from pyquad.errors import InputError
from pyquad.jobs.load.options import LoadOptions, make_request
from pyquad.jobs.load.sources import open_sources
from pyquad.loaders.column_names import find_column
from pyquad.loaders.events.pipeline import read_parts
from pyquad.loaders.source import named_in_errors
from pyquad.store import rankings
from pyquad.store.choosing import check_labels, label_terms
from pyquad.store.events import slicing
from pyquad.store.session import Session
from pyquad.store.table import Table

log = logging.getLogger(__name__)

ANSWERS = ["likeliest", "probability", "only_floor"]


class _Points:
    """A row for each row of the sources, even one without a position, with its other columns."""

    def __init__(self, source: Any, options: LoadOptions) -> None:
        request = replace(make_request(options), full=True)
        found, attributes = [], []
        self.lacks: set[str] = set()  # the parts of a time that some source does not have
        for opened in open_sources(source):
            with closing(opened), named_in_errors(opened.identity):
                for part in read_parts(opened, request):
                    time = part.layout.time
                    self.lacks |= set(time.lacks) if time.roles else {"time"}
                    for batch in part:
                        both = pl.concat([batch.events, batch.rejects], how="diagonal_relaxed")
                        order = both["line"].arg_sort()
                        found.append(both.select("lon", "lat", "local_time", "category")[order])
                        attributes.append(
                            pl.concat([batch.attributes, batch.rejected_attributes])[order]
                        )
        if not found:
            raise InputError("There are no points to classify.")
        self.found, self.attributes = pl.concat(found), pl.concat(attributes, how="diagonal")


def classify_points(
    session: Session,
    collection: str,
    source: Any,
    by: Sequence[str],
    labels: Mapping[str, Any] | None,
    top: int | None,
    options: LoadOptions,
) -> Table:
    """Do the work of `Database.classify_points`."""
    check_labels(session, collection, labels or {})
    terms = label_terms(session, collection, by)
    needs_times = any(map(slicing.is_on_the_clock, terms.values()))
    if not (needs_times or options.keys() & {"time", "since", "until", "where"}):
        options = {**options, "time": ""}  # so that dates which could be read two ways stop nothing
    points = _Points(source, options)
    own = {name: _labels_of(session, points, name, term) for name, term in terms.items()}
    lons, lats = (points.found[name].to_numpy() for name in ("lon", "lat"))
    ranked = rankings.classify(session, collection, lons, lats, labels, own or None, top)
    answers = defaultdict(list)
    for point, name, _, _, probability, only_floor in ranked.rows:
        answers[point].append((name, probability, only_floor))
    _warn_of_blanks(np.isnan(lons), len(answers), list(own))

    added = ["lon", "lat", *own, *ANSWERS]
    taken = {name.casefold() for name in added}
    columns = [f"given {n}" if n.casefold() in taken else n for n in points.attributes.columns]
    given = points.attributes.rows() if columns else [()] * len(lons)
    places = zip(points.found["lon"], points.found["lat"], *own.values(), strict=True)
    rows = [
        (*row, *place, *answer)
        for point, (row, place) in enumerate(zip(given, places, strict=True))
        for answer in answers.get(point, [(None,) * len(ANSWERS)])
    ]
    return Table([*columns, *added], rows)


def _labels_of(session: Session, points: _Points, label: str, term: str) -> list[str | None]:
    """Give each point the label that a fit would give an event like it."""
    if not slicing.is_on_the_clock(term):
        if term == "category" and points.found["category"].is_not_null().any():
            return points.found["category"].to_list()
    elif not (lacking := points.lacks & {"time", slicing.part_needed(term)}):
        return slicing.on_the_clock(session, term, points.found["local_time"].to_list())
    elif label.casefold() not in map(str.casefold, points.attributes.columns):
        what = "time" if "time" in lacking else min(lacking).replace("hour", "time of day")
        raise InputError(
            f"The points have no {what} to take their {label} from: name its column with `time`, "
            f"or give them a column {label}."
        )
    return points.attributes[find_column(label, points.attributes.columns, "by")].to_list()


def _warn_of_blanks(unplaced: Any, answered: int, by: list[str]) -> None:
    if unplaced.any():
        log.warning("No answer for %s without a position.", counted(int(unplaced.sum()), "row"))
    if others := int((~unplaced).sum()) - answered:
        why = f"with their {' and '.join(by)} is" if by else "is"
        log.warning(
            "No answer for %s, as no density %s above 0 there.", counted(others, "point"), why
        )
