"""The demo's risk, change, forecast and ranking of streets."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pyquad import Database, Result
from pyquad.cli import output
from pyquad.core.coverage import Coverage
from pyquad.errors import InputError, MissingExtraError
from pyquad.formats.destination import replacing

log = logging.getLogger(__name__)


class Answer(NamedTuple):
    question: str
    result: Result
    picture: Path | None

    def to_dict(self) -> dict[str, Any]:
        return {"text": str(self.result), "rows": len(self.result.rows), "picture": self.picture}

    def __str__(self) -> str:
        subject = [f"{self.result.params['title']}."] if self.result.kind == "forecast" else []
        lines = [self.question, *subject, *str(self.result).splitlines()]
        lines += [f"The picture is in {self.picture}."] if self.picture else []
        return "\n  ".join(map(output.printable, lines))


def answer(
    database: Database, dataset: str, category: str | None, picture: Path, *, simulated: bool
) -> dict[str, Answer]:
    """Ask each question that the events allow, store its result, and draw it beside `picture`."""
    where = {"category": category} if category else None
    answers: dict[str, Answer] = {}
    questions: dict[str, tuple[str, Callable[[], Result]]] = {
        "forecast": ("How many next week?", lambda: database.forecast(dataset, where=where)),
        "risk": (
            "Where is the risk?",
            lambda: database.risk(dataset, where=where, **_exposure(simulated)),
        ),
        "change": (
            "Is it changing?",
            lambda: database.change(dataset, where=where, **_halves(database.coverage(dataset))),
        ),
    }
    if simulated:
        network = picture.with_name(f"{picture.stem}-streets.geojson")
        questions["streets"] = "Which streets?", lambda: _streets(database, dataset, network)
    for kind, (question, ask) in questions.items():
        try:
            result = ask()
        except InputError as error:
            if simulated:
                raise
            log.info("No %s for these events. %s", kind, error)
            continue
        database.save_result(f"{dataset}-{kind}", result)
        beside = picture.with_stem(f"{picture.stem}-{kind}")
        answers[kind] = Answer(question, result, _draw(result, beside))
    order = "risk", "change", "forecast", "streets"
    return {kind: answers[kind] for kind in order if kind in answers}


def _streets(database: Database, dataset: str, network: Path) -> Result:
    """Write the simulated city's streets, so that they can be tried, and rank their corridors."""
    from pyquad.cli.simulated_city import BLOCK_KM, streets

    with replacing(network) as draft:
        draft.write_text(json.dumps(streets()), "utf-8")
    output.note(f"Wrote the city's streets to {network}.")
    return database.streets(
        dataset,
        network,
        of="corridors",
        length_km=25,
        where={"category": "BATTERY"},
        reach=500 * BLOCK_KM,  # its events lie all over each block
    )


def _exposure(simulated: bool) -> dict[str, Any]:
    """Give the simulated city's residents. A file's events are set against even ground."""
    if not simulated:
        return {}
    from pyquad.cli.simulated_city import residents

    return {"per": residents(), "per_column": "population"}


def _halves(coverage: Coverage | None) -> dict[str, Any]:
    """Cut the time that the events cover in two, between two of its days, months or years."""
    if coverage is None:
        raise InputError("They have no times.")
    first, last = (
        coverage.step.number(end) for end in (coverage.period.since, coverage.period.until)
    )
    if last - first < 2:
        raise InputError("Their dates are too close together to make two periods.")
    since, middle, until = map(coverage.step.first_day, (first, (first + last) // 2, last))
    return {"before": (since, middle), "after": (middle, until)}


def _draw(result: Result, picture: Path) -> Path | None:
    try:
        result.plot(picture)
    except MissingExtraError:
        return None
    return picture
