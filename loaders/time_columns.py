"""Which columns say when an event happened, going by their names and their values."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from pyquad.errors import InputError
from pyquad.loaders import dates
from pyquad.loaders.source import Hints
from pyquad.loaders.timing import EPOCH, SERIAL, Timing
from pyquad.loaders.words import find_column, vocabulary, words

_DATE = vocabulary(
    "*date* dat dt dttm ts *time* when day month period* epoch unix* *datum* *zeit* fecha* data "
    "dato *tijd* tid tids?punkt czas horodat* jour dia pvm *aika giorno quando дата время "
    "occurred created opened reported start* at"
)
_CLOCK = vocabulary(
    "*time* tm hour* hr hh hhmm hrmn *zeit *stunde heure* hora* ora orario *tijd* uur godz* czas "
    "tid klo* время"
)
_PARTS = {
    "year": vocabulary("year yr yyyy *jahr an annee ano anyo any anno jaar rok ar vuosi год"),
    "month": vocabulary("month* mon mo *monat mois mes mese maand miesiac mane?a?d kuukausi месяц"),
    "day": vocabulary("day dd u?tag jour dia giorno dag dzien paiva день"),
    "minute": vocabulary("minut* min mins mn minuut"),
    "second": vocabulary("seconds? secs? sekund* segundos? second[eio]"),
}
_NOT_A_PART = vocabulary(
    "*week* dow doy *woche* semaine se[mt]*ana settimana of_year birth* naiss* built model age "
    "duration elapsed response wait* travel* trip per zone taken spent"
)
_EVENT = vocabulary(
    "occ* incident* offen[cs]e* crime crash collision accident* event* start* begin* from fr "
    "pick_up* creat* open* request* dispatch* call* receiv* tat* unfall* debut inicio hecho* "
    "ocurr* ocorr* inizio"
)
_REPORT = vocabulary("report* rpt* rptd entry entered added melde* denuncia* declar*")
_AFTERWARDS = vocabulary(
    "updat* modif* edit* clos* end* to due resol* complet* drop_off* stop* expir* birth* dob load* "
    "export* extract* publi* refresh* as_of last target sla clear* arriv* fin cierre ende "
    "*aenderung *anderung maj actualiz* aggiorn* ingest*"
)
_DATE_LIKE = r"\d[-/.]\d\d?[-/.]\d|\d:\d\d|^\d\d?.\p{L}{3,}.\d+$|^\d{4}-\d\d$|\d, \d{4}$"
_IDENTIFIER = vocabulary("id no nr num* code key")


def find_timing(sample: pl.DataFrame, hints: Hints) -> tuple[Timing, list[str]]:
    """Recognise the time's columns. Also give those that were nearly as likely."""
    others: list[str] = []
    if hints.time is not None:
        timing = _given(sample, hints)
    else:
        scored = [(_merit(timing, sample), timing) for timing in _candidates(sample, hints)]
        scored.sort(key=lambda pair: -pair[0])
        timing = scored[0][1] if scored else Timing()
        near = [other.columns[0] for merit, other in scored[1:] if merit > scored[0][0] - 2.5]
        others = [name for name in near if name not in timing.columns]
    if hints.time_fallback and "date" in timing.roles:
        fallback = find_column(hints.time_fallback, sample.columns, "--time")
        timing = replace(timing, roles={**timing.roles, "fallback": fallback})
    return replace(timing, day_first=hints.day_first), others


def offsets_are_false(timing: Timing, sample: pl.DataFrame) -> str | None:
    """Give the evidence, if there is any, that times marked as UTC are on the city's clock."""
    written, offset = timing.written(sample) if timing.roles else (pl.Series(), pl.Series())
    if not offset.count() or (offset != 0).any() or written.n_unique() < 5:
        return None
    if (written == written.dt.truncate("1d")).all():
        return "they are all at midnight"
    for clock in _clocks(sample, timing.columns):
        seconds = clock.time_of_day(sample)
        assert seconds is not None
        same = (seconds // 3600 == written.dt.hour()).drop_nulls()
        name = clock.columns[0]
        if same.len() >= 5 and same.sum() >= 0.99 * same.len() and "utc" not in words(name):
            return f"their hours are those of {name!r}"
    return None


def _given(sample: pl.DataFrame, hints: Hints) -> Timing:
    names = [find_column(name, sample.columns, "--time") for name in hints.time or ()]
    if not names:
        return Timing()
    if len(names) > 6:
        raise InputError("--time takes at most year, month, day, hour, minute and second.")
    first = _dated(sample[names[0]], hints, named=True)
    if len(names) <= 2 and (first or _role(names[0]) != "year"):
        timing = first or Timing({"date": names[0]}, hints.time_format)
        roles = ["date", "clock"]
    elif first:
        timing, roles = first, ["date", "clock", "minute", "second"]
    else:
        timing, roles = Timing(), ["year", "month", "day", "clock", "minute", "second"]
        if len(names) > 2 and _role(names[2]) == "clock":
            roles.remove("day")
    timing = replace(timing, roles=dict(zip(roles, names, strict=False)))
    if "clock" in timing.roles:
        timing = replace(timing, hhmm=_is_hhmm(sample[timing.roles["clock"]]))
    values = sample[names[0]].drop_nulls()
    if values.len() and not _share_read(timing, sample):
        raise InputError(
            f"{values[0][:40]!r} in {names[0]!r} cannot be read as a time: check --time, or spell "
            "it out with --time-format, such as '%d/%m/%Y %H:%M'."
        )
    return timing


def _candidates(sample: pl.DataFrame, hints: Hints) -> Iterator[Timing]:
    dated = [
        timing
        for column in sample
        if (timing := _dated(column, hints, named=bool(_DATE.search(words(column.name)))))
    ]
    real = [timing for timing in dated if not _is_dummy_date(timing, sample)]
    clocks = list(_clocks(sample, [timing.columns[0] for timing in real]))
    for timing in [*real, *_split_dates(sample)]:
        yield timing if _has_clock(timing, sample) else _with_clock(timing, clocks, sample)


def _dated(column: pl.Series, hints: Hints, *, named: bool) -> Timing | None:
    """Give the way to read a column as dates, if it has them. Numbers need a name that says so."""
    values = column.drop_nulls().head(200)
    values = values.filter(values.str.contains(r"\d"))
    if not values.len():
        return None
    numbers = values.str.replace(",", ".").cast(pl.Float64, strict=False)
    formats = [hints.time_format]
    if 2 * numbers.count() > values.len() and not hints.time_format:
        if not named or (hints.time is None and _IDENTIFIER.search(words(column.name))):
            return None
        if 2 * (numbers.abs() > 1e8).sum() > values.len():
            formats.append(EPOCH)
        elif numbers.is_between(25_000, 55_000).all():  # 1968 to 2050
            formats.append(SERIAL)
    elif not named and 2 * values.str.contains(_DATE_LIKE).sum() < values.len():
        return None
    for spelling in formats:
        timing = Timing({"date": column.name}, spelling)
        if _share_read(timing, values.to_frame()) >= (0.5 if named else 0.9):
            return timing
    return None


def _share_read(timing: Timing, sample: pl.DataFrame) -> float:
    share = timing.written(sample)[0].count() / max(sample.height, 1)
    if share < 1 and "date" in timing.roles and not timing.format and not timing.day_first:
        return max(share, _share_read(replace(timing, day_first=True), sample))
    return share


def _role(name: str) -> str | None:
    """Tell which part of a time a column is named after. In "dia_mes" the first word decides."""
    text = words(name)
    patterns = {**_PARTS, "clock": _CLOCK}
    found = [(m.start(), role) for role, pattern in patterns.items() if (m := pattern.search(text))]
    return min(found)[1] if found and not _NOT_A_PART.search(text) else None


def _split_dates(sample: pl.DataFrame) -> Iterator[Timing]:
    for year in (name for name in sample.columns if _role(name) == "year"):
        timing = Timing({"year": year})
        for role in ("month", "day"):
            longer = [
                Timing({**timing.roles, role: name})
                for name in _akin(year, [name for name in sample.columns if _role(name) == role])
            ]
            usable = next((t for t in longer if _share_read(t, sample) >= 0.5), None)
            if usable is None:
                break
            timing = usable
        if "month" in timing.roles or (
            " " not in words(year) and _share_read(timing, sample) > 0.5
        ):
            yield timing


def _clocks(sample: pl.DataFrame, taken: Sequence[str]) -> Iterator[Timing]:
    for column in sample:
        values = column.drop_nulls().head(200)
        if column.name in taken or not values.len() or _role(column.name) != "clock":
            continue
        hhmm = _is_hhmm(column)
        if dates.parse_clock(values, hhmm=hhmm).count() < 0.8 * values.len():
            continue
        roles = {"clock": column.name}
        if not hhmm and values.str.contains(r"^\d\d?$").all():
            for role in ("minute", "second"):
                named = _akin(column.name, [c for c in sample.columns if _role(c) == role])
                if not named or _subject(named[0]) != _subject(column.name):
                    break
                roles[role] = named[0]
        yield Timing(roles, hhmm=hhmm)


def _is_hhmm(column: pl.Series) -> bool:
    digits = column.filter(column.str.contains(r"^\d{1,4}$"))
    return bool(10 * (digits.str.len_chars() > 2).sum() > digits.len())


def _with_clock(timing: Timing, clocks: list[Timing], sample: pl.DataFrame) -> Timing:
    """Join a date to the time of day that is named most like it, and is not of another moment."""
    date = timing.columns[0]
    fitting = {
        clock.columns[0]: clock
        for clock in sorted(clocks, key=lambda c: not sample[c.columns[0]].str.contains(":").any())
        if not _subject(clock.columns[0])
        or _subject(clock.columns[0]) & _subject(date)
        or (not _subject(date) and _stage(clock.columns[0]) >= 0)
    }
    for name in _akin(date, list(fitting)):
        if _stage(name) == _stage(date) or not (_subject(name) and _subject(date)):
            clock = fitting[name]
            return replace(timing, roles={**timing.roles, **clock.roles}, hhmm=clock.hhmm)
    return timing


def _subject(name: str) -> set[str]:
    """Give the words of a name that say whose time it is, not which part of it."""
    patterns = (_DATE, _CLOCK, *_PARTS.values())
    return {
        word
        for word in words(name).split()
        if len(word) > 1 and word not in ("of", "de", "du", "on", "la", "local", "nk", "hhmm")
        if _stage(word) or not any(pattern.fullmatch(word) for pattern in patterns)
    }


def _akin(name: str, others: list[str]) -> list[str]:
    return sorted(others, key=lambda other: len(_subject(name) ^ _subject(other)))


def _stage(name: str) -> int:
    """Score a name for the moment of the event itself, and against what came after it."""
    text = words(name)
    scores = ((_AFTERWARDS, -6), (_REPORT, -1), (_EVENT, 1))
    return next((score for pattern, score in scores if pattern.search(text)), 0)


def _written(timing: Timing, sample: pl.DataFrame) -> pl.Series:
    written = timing.written(sample)[0]
    if written.has_nulls():
        written = written.fill_null(replace(timing, day_first=True).written(sample)[0])
    return written.drop_nulls()


def _has_clock(timing: Timing, sample: pl.DataFrame) -> bool:
    """A date alone is at midnight, which in UTC is one whole hour in winter and one in summer."""
    times = _written(timing, sample).dt.time().unique()
    return "clock" in timing.roles or times.len() > 2 or bool((times.dt.minute() > 0).any())


def _is_dummy_date(timing: Timing, sample: pl.DataFrame) -> bool:
    """Spreadsheets and databases put a time of day on their day zero."""
    days = _written(timing, sample).dt.date().unique()
    zeros = [dt.date(1899, 12, 30), dt.date(1899, 12, 31), dt.date(1900, 1, 1), dt.date(1970, 1, 1)]
    return bool(days.is_in(zeros).all())


def _merit(timing: Timing, sample: pl.DataFrame) -> float:
    name, written = timing.columns[0], _written(timing, sample)
    return (
        _stage(name)
        + 3 * _has_clock(timing, sample)
        + 1.5 * ("day" in timing.roles or bool((written.dt.day() > 1).any()))
        + 4 * min(written.len() / max(sample.height, 1) + 0.1, 1)
        + 0.5 * bool(_DATE.search(words(name)))
        - 2 * (written.n_unique() == 1 < sample.height)
        - 0.1 * len(timing.roles)
    )
