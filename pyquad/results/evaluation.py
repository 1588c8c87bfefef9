"""The result of an evaluation, and the sentences that say what it found."""

from typing import Any

from pyquad._util.wording import counted, rounded
from pyquad.core.period import Period, parse_moment
from pyquad.results.kind import INTERVAL, PLACE, Chart, Column, Params, ResultKind, Row, declare
from pyquad.results.result import Result
from pyquad.results.table import Table

ALL_TREATED = "all treated"
DEFAULT_RING = 200.0  # metres: about two blocks, as far as studies of displacement usually look

_POOR_FIT = 0.25  # the share of a chart's steps that may lie outside its band, where 5% should


class EvaluationReport(Result):
    """The events in some treated places, against those expected without the treatment.

    The first of the `rows` is all the treated regions together. Then come the ring around them, the
    two together, any controls, and each treated region. Their `role` is "treated", "ring", "net" or
    "control". A row has the events `observed` from its date `from` on, those `expected`, and their
    `ratio`, from `low` to `high`, with its `p`. `prevented` is expected less observed, from
    `prevented_low` to `prevented_high`. `detectable` is the share of the events whose loss would be
    found 8 times in 10. `before` counts an equally long time before the start. `significant` allows
    for the number of regions, while `p` and the intervals do not.

    In `params`, `spillover` says what happened in the ring, `course` has the chart's figures, and
    `controls` has the weighted displacement difference if there were controls.
    """


def spillover(rows: list[Row]) -> str | None:
    """Say what happened next door, as a key of `_SPILLOVERS`. Without a ring it is None."""
    treated, ring, net = (_first(rows, role) for role in ("treated", "ring", "net"))
    if not (treated and ring and net):
        return None
    if ring["significant"] and _is_down(ring):
        return "fell too" if _is_down(treated) else "fell"
    if ring["significant"]:
        return "moved" if _is_down(treated) else "rose"
    if treated["significant"] and _is_down(treated) and not _is_down(ring):
        return "none found" if net["significant"] else "may have moved"
    return "none found"


_SPILLOVERS = {
    "moved": "Events seem to have moved next door.",
    "may have moved": "Events may have moved next door, since the fall is not clear with the ring.",
    "fell too": "Events fell next door too.",
    "fell": "Events fell next door.",
    "rose": "Events rose next door.",
    "none found": "There is no clear sign that events moved next door, or fell there.",
}


def findings(rows: list[Row], params: Params) -> str:
    """Say whether there was an effect, how small a one would have shown, and about the ring."""
    whole, ring, net = rows[0], _first(rows, "ring"), _first(rows, "net")
    if not whole["significant"]:
        said = ["That is within chance, so no effect was found."]
    elif _is_down(whole):
        said = [f"That is a fall beyond chance, by {_difference(whole)}."]
    else:
        said = [f"That is a rise beyond chance, by {_difference(whole)}."]
    if whole["detectable"] is None:
        said.append("So few events were expected that no fall could have been detected.")
    else:
        said.append(f"A fall of {whole['detectable']:.0%} would be detected 8 times in 10.")
    if ring and net:
        said.append(
            f"{_SPILLOVERS[params['spillover']]} The ring of {params['ring']:g} m had "
            f"{rounded(ring['observed'])} against {rounded(ring['expected'])} expected. With it, "
            f"the net {'fall' if _is_down(net) else 'rise'} is {_difference(net)}."
        )
    said += _fit_before(params)
    if (control := _first(rows, "control")) and control["significant"]:
        said.append("The controls differ from their own expectation too, though untreated.")
    return " ".join(said)


def _fit_before(params: Params) -> list[str]:
    """Explain the chart, if the places were mostly outside its band before the start."""
    course = params["course"]
    steps = zip(*map(course.get, ("dates", "observed", "expected", "low", "high")), strict=True)
    earlier = [step[1:] for step in steps if step[0] < params["from"] and step[1] is not None]
    outside = sum(not low <= seen <= high for seen, _, low, high in earlier)
    if outside <= _POOR_FIT * len(earlier):
        return []
    if sum(seen - expected for seen, expected, *_ in earlier) > 0:
        return [
            "Before the start the treated places were often above the expected course, as places "
            "chosen for being high are. Falling back to it does not count as an effect."
        ]
    return [
        "Before the start the treated places were often off the expected course, so the "
        "expectation is weak."
    ]


def _first(rows: list[Row], role: str) -> Row | None:
    return next((row for row in rows if row["role"] == role), None)


def _is_down(row: Row) -> bool:
    return bool(row["prevented"] > 0)


def _difference(row: Row) -> str:
    """Give the size of a row's fall or rise, with its interval."""
    sign = 1 if _is_down(row) else -1
    size, *ends = (sign * row[f"prevented{end}"] for end in ("", "_low", "_high"))
    return f"{_whole(size)} ({_whole(min(ends))} to {_whole(max(ends))})"


def _whole(events: float) -> str:
    """Write a count that was estimated. Its decimals matter only if it is small."""
    return f"{round(events):,}" if abs(events) >= 10 else f"{round(events, 1) + 0:g}"


def _is_marked(row: Row) -> bool:
    """A map numbers single places only, since the rows for all together have no one spot."""
    is_single = row.get("role") == "treated" and row["place"] != ALL_TREATED
    return is_single and bool(row.get("significant"))


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 100 else rounded(value)


def _p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.2g}"


def _period(params: Params) -> str:
    return str(Period(parse_moment(params["from"]), parse_moment(params["until"])))


def _headline(params: Params) -> str:
    whole = params["total"]
    seen = counted(round(whole["observed"]), "event")
    if params["weighted"]:
        seen = f"a weight of {rounded(whole['observed'])}"
    counts = (
        f"{seen} in {counted(params['regions'], 'treated place')}, against "
        f"{_whole(whole['expected'])} expected without the treatment"
    )
    if whole["ratio"] is None:
        return counts
    ratio, low, high = (_ratio(whole[name]) for name in ("ratio", "low", "high"))
    interval = f"{100 * params['level']:g}%: {low} to {high}"
    p = _p(whole["p"])
    return f"{counts}, a ratio of {ratio} ({interval}; p {p if '<' in p else '= ' + p})"


def _chart(params: Params) -> Chart:
    course: dict[str, Any] = params["course"]
    step = course["step"]
    unit = f"{'weight' if params['weighted'] else 'events'} {'in' if ' ' in step else 'a'} {step}"
    marks = {params["last_from"]: "all begun"} | {params["from"]: "start"}
    series = {"seen in the treated places": course["observed"], "expected": course["expected"]}
    return Chart(unit, course["dates"], series, (course["low"], course["high"]), marks)


def _displacement(params: Params) -> tuple[str, Table] | None:
    if not (found := params.get("controls")):
        return None
    caption = (
        "Against your controls, by Wheeler and Ratcliffe's weighted displacement difference. It "
        "holds only if they were chosen as the treated places were, and have about as many events."
    )
    lines = [("the places alone", "local", [""]), ("with their rings", "net", ["", "ring"])]
    rows = []
    for words, name, parts in lines[: 1 + bool(params["ring"])]:
        sides = [part or "treated" for part in parts], [f"control_{p}".rstrip("_") for p in parts]
        counts = (
            _whole(sum(found[role][when] for role in roles))
            for roles in sides
            for when in ("before", "after")
        )
        test = found[name]
        interval = f"{_whole(test['low'])} to {_whole(test['high'])}"
        rows.append((words, *counts, _whole(test["change"]), interval, _p(test["p"])))
    headings = ["", "treated before", "after", "controls before", "after", "difference"]
    return caption, Table([*headings, f"{100 * params['level']:g}% interval", "p"], rows)


declare(
    ResultKind(
        name="evaluate",
        heading="Did it work?",
        report=EvaluationReport,
        columns=[
            PLACE,
            Column("role", "role", unit="role in the evaluation"),
            Column("from"),
            Column(
                "before",
                "before",
                meaning="The {events} in an equally long time before the start. Places that were "
                "chosen for being high fall from this by themselves.",
                write=_whole,
            ),
            Column("observed", "seen", "{value} seen", is_count=True),
            Column(
                "expected",
                "expected",
                "{value} expected",
                meaning="Without the treatment, given the place's past and the trend elsewhere.",
                write=_whole,
                is_count=True,
            ),
            Column("ratio", "ratio", "×{value}", "seen over expected", write=_ratio, is_ratio=True),
            Column("low", INTERVAL[0].heading, INTERVAL[0].phrase, write=_ratio, upper="high"),
            Column("high"),
            Column("p", "p", "p {value}", meaning="For this row taken alone.", write=_p),
            Column(
                "prevented",
                "prevented",
                meaning="Expected less seen. It is negative where there were more.",
                write=_whole,
            ),
            Column("prevented_low"),
            Column("prevented_high"),
            Column(
                "detectable",
                "detectable",
                meaning="The least fall that would be found 8 times in 10.",
                write=lambda share: f"{share:.0%}",
            ),
            Column(
                "significant",
                "stands out",
                meaning="Beyond chance. For a single place, that allows for how many there are.",
                write=lambda stands_out: "yes" * stands_out,
            ),
        ],
        drawn=["role"],
        stands_out=_is_marked,
        headline=_headline,
        period=_period,
        cautions=[
            "This cannot tell the treatment from anything else that happened in those places at "
            "that time, such as a shop closing or a change in how events get recorded."
        ],
        chart=_chart,
        appendix=_displacement,
    )
)
