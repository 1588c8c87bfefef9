"""A ranking of the segments, pieces, junctions or corridors of a network."""

from pyquad._util.wording import counted, rounded
from pyquad.core.period import Period, during
from pyquad.results.kind import (
    INTERVAL,
    PLACE,
    Column,
    Params,
    ResultKind,
    declare,
    percent,
)
from pyquad.results.result import Result


class StreetsReport(Result):
    """Streets or junctions in the order of their `score`, which `params["measure"]` puts in words.

    Each of the `rows` has `place`, `geojson`, `length_km`, the events `observed` in the data's
    period, and those `expected` in a year. A year's count should lie from `low` to `high`. A line
    also has its `street`, `from_street` and `to_street`, the expected events `per_km`, and a `note`
    if most events share a coordinate. With `severity` there are `observed_points` and the `points`
    expected in a year. With `traffic` there is what that would bring, as `by_traffic`, and the
    `excess` over it.

    `params` has the `events` on the network and those `beyond_reach`. Its `concentration` gives the
    share of the places that has `half` of the events, and the share of the events on the
    `best_tenth`, both for events that were held out of the ranking.
    """


def method_note(params: Params) -> dict[str, str]:
    """Give the params that put a ranking's others into words."""
    at_junctions = params["of"] == "junctions"
    span = "a year" if params["period"] else "in such a period"
    what = "points" if params["severity"] else "weight" if params["weighted"] else "events"
    measure = f"{'excess' if params['rank'] == 'excess' else 'expected'} {what}"
    measure += " per km" * (not at_junctions) + f" {span}"
    sentences = [f"Ranked by {measure}."]
    if params["severity"] and not params["severity_varies"]:
        sentences.append(
            "The streets' mix of grades differs no more than by chance, so the weights leave the "
            "order as it is."
        )
    if found := params["concentration"]:
        whole = "the junctions" if at_junctions else "the length"
        sentences.append(
            f"Half of {'their' if at_junctions else 'the'} events fall on "
            f"{_share(found['half'])} of {whole}, and {_share(found['best_tenth'])} on the busiest "
            "tenth, measured on events that were held out of the ranking. Counts alone would "
            f"suggest {_share(found['half_by_counts'])} for half."
        )
    if beyond := params["beyond_reach"]:
        share = _share(beyond / (beyond + params["events"]))
        sentences.append(
            f"Left out {_events(beyond, params)} ({share}) over {params['reach']:g} m from a "
            "street."
        )
    return {"span": span, "worth": what, "measure": measure, "note": " ".join(sentences)}


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else percent(float(f"{share:.2g}"))


def _events(weight: float, params: Params) -> str:
    if params["weighted"]:
        return f"a weight of {rounded(weight)}"
    return counted(round(weight), "event")


def _headline(params: Params) -> str:
    places = counted(params["places"], params["of"][:-1])
    if params["of"] == "junctions":
        return f"{_events(params['events_in_places'], params)} at {places}{during(params)}"
    where = f"{rounded(params['network_km'])} km in {places}{',' * bool(during(params))}"
    return f"{_events(params['events'], params)} on {where}{during(params)}"


def _period(params: Params) -> str | None:
    period = Period.of_density(params)
    return str(period) if period else None


def _optional(name: str, heading: str | None = None, meaning: str | None = None) -> Column:
    phrase = heading and f"{{value}} {heading}"
    return Column(name, heading, phrase, meaning=meaning, is_optional=True)


declare(
    ResultKind(
        name="streets",
        heading="Streets",
        report=StreetsReport,
        columns=[
            PLACE,
            Column("id", "id", is_optional=True),
            *map(_optional, ("street", "from_street", "to_street", "per_km")),
            Column("length_km", "km", "{value} km"),
            Column("observed", "counted", "{value} counted", "{events} counted", is_count=True),
            Column(
                "expected",
                "expected {span}",
                "{value} {events} expected {span}",
                meaning="The place's own count, weighed with those of the streets around it and of "
                "the dataset's other classes. It allows for a high count having been bad luck.",
            ),
            *INTERVAL,
            _optional("observed_points", "points counted"),
            _optional(
                "points", "points {span}", "The expected events, weighted by their severity."
            ),
            _optional(
                "by_traffic",
                "by traffic",
                "The {worth} to expect {span} on streets of this length and traffic.",
            ),
            _optional("excess", "excess", "The expected {worth} beyond those."),
            Column(
                "score", "score", "{value}", "{measure}", "The {measure}, which sets the order."
            ),
            Column("note", "note", "{value}", is_optional=True),
        ],
        drawn=["score"],
        is_ranked=True,
        headline=_headline,
        period=_period,
        cautions=[
            "The interval is for the count of one year, if nothing is changed on the street.",
            "Many events do not make a street dangerous for each who uses it, and the list does "
            "not say what the cause is.",
        ],
    )
)
