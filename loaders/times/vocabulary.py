"""What a column's name says about time, in most European languages and those of `glossary`."""

import re
from collections.abc import Iterable
from functools import lru_cache

from pyquad.loaders.column_names import vocabulary, words

_DATE = vocabulary(
    "*date* dat dt dttm ts *time* when day month yearmonth yyyymm* period* epoch unix* *datum* "
    "*zeit* fecha* data dato *tijd* tid tids?punkt czas horodat* jour dia pvm *aika giorno quando "
    "дата время tarih* tanggal ngay ημερομηνια תאריך *تاريخ occurred created opened "
    "reported start* at"
)
_PARTS = {
    "year": vocabulary(
        "*year yr yyyy aaaa jjjj *jahr an annee ano anio anyo any anno jaar rok ar vuosi yil tahun "
        "год рік ετος godina aasta שנה"
    ),
    "month": vocabulary(
        "*month* mon mo mth mnth *monat mois mes mese maand miesiac mane?a?d kuukausi mesic mesiac "
        "honap bulan месяц місяць μηνας mjesec kuu חודש"
    ),
    "day": vocabulary("i?day dd u?tag jour dia giorno dag dzien paiva paev день ημερα יום"),
    "clock": vocabulary(
        "*time* tm *hour* hr hrs hh hhmm* hrmn *zeit *stunde heure* hora* ora ore orario *tijd* "
        "uur godz* czas cas hodina tid timme klo* tunti kello* saat* zaman* waktu время час ωρα "
        "tund שעה *ساعة"
    ),
    "am_pm": vocabulary("am_pm meridi[ae][mn]"),
    "minute": vocabulary("minut* min mins mn minuut* dakika menit минут* хвилин* λεπτα דקה *دقيقة"),
    "second": vocabulary("seconds? secs? sekund* segundos? second[eio] saniye detik секунд*"),
}
# These may be anything, so they count only beside no other subject, and if the values agree.
_SHORT = {
    "year": vocabulary("y yy aa jj ev nam"),
    "month": vocabulary("m mm ay luna thang kk"),
    "day": vocabulary("d j jj t tt gg dy gun den nap dan zi hari tanggal ngay pv"),
    "clock": vocabulary("h std jam gio sat"),
    "minute": vocabulary("m mm mi nn perc phut"),
    "second": vocabulary("s ss seg sek"),
}
_ANY_TIME = vocabulary("*time* tm *zeit *tijd* tid czas hora ora")
_LENGTH = vocabulary(
    "duration duracion duree dauer elapsed length delay response wait* travel* trip taken spent"
)
_NOT_A_PART = vocabulary(
    "*week* dow doy *woche* semaine se[mt]*ana settimana of_year birth* naiss* built model age per "
    "zone"
)
_ZONE = vocabulary("time_zone tz tzid utc_offset gmt_offset zeitzone fuseau* huso zona_horaria")
# Scores for the moment that a time is of: the event itself, its start, its report, or a later one.
_STAGES = {
    -6: vocabulary(
        "updat* modif* edit* clos* end* to due resol* complet* drop_off* stop* expir* birth* dob "
        "load* export* extract* publi* refresh* as_of last target sla clear* arriv* fin cierre "
        "*aenderung *anderung maj actualiz* aggiorn* ingest*"
    ),
    -1: vocabulary("report* rpt* entry entered added melde* denuncia* declar*"),
    2: vocabulary(
        "occ* acc inc incident* offen[cs]e* crime crash collision accident* event* tat* unfall* "
        "hecho* ocurr* ocorr* faits? acidente* siniestro* sinistro* *ongeval* *olyck* *ulykke* kaza"
    ),
    1: vocabulary(
        "start* begin* from fr pick_up* creat* open* request* dispatch* call* receiv* debut inicio "
        "inizio"
    ),
}
_START = vocabulary("start* begin* began from debut inicio inizio")
_IDENTIFIER = vocabulary("id no nr num* code key")
_GLUED = "accident|acc|collision|crash|crime|event|incident|inc|occur|occ|offen[cs]e|unfall|tat"
_DAY_OF_YEAR = vocabulary("doy day_of_year julian*")
_FISCAL = vocabulary("fiscal* financial fy")
_FILLERS = {"of", "de", "du", "on", "la", "local", "utc", "gmt", "nk"}


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """Give a name's words, with those of a name such as CRASHHR or MINOCC set apart."""

    def unglued(word: str) -> str:
        found = re.fullmatch(f"({_GLUED})(..+)", word) or re.fullmatch(f"(..+)({_GLUED})", word)
        parts = found.groups() if found else ()
        roles = (*_PARTS.values(), *_SHORT.values())
        return " ".join(parts) if any(r.fullmatch(p) for r in roles for p in parts) else word

    return " ".join(map(unglued, words(name).split()))


def names_a_date(name: str) -> bool:
    return bool(_DATE.search(words(name)))


def names_utc(name: str) -> bool:
    """Tell "Time (UTC)" from "Time (UTC-5)" and from "Time"."""
    return bool(re.search(r"\b(utc|gmt|zulu)\b(?! \d)", words(name)))


def names_an_id(name: str) -> bool:
    return bool(_IDENTIFIER.search(words(name)))


def names_a_length(name: str) -> bool:
    return bool(_LENGTH.search(words(name)))


def names_a_start(name: str) -> bool:
    return bool(_START.search(words(name)))


def names_a_day_of_year(name: str) -> bool:
    return bool(_DAY_OF_YEAR.search(words(name)))


def names_a_fiscal_year(name: str, zone: str) -> bool:
    """Japan's 年度 starts in April, and Taiwan's in January."""
    return bool(_FISCAL.search(words(name))) or ("年度" in name and zone == "Asia/Tokyo")


def names_a_zone(name: str) -> bool:
    return bool(_ZONE.search(words(name)))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Tell which part of a time a column is named after.

    In "dia_mes" the first word decides, but "time_min" is a minute.
    """
    text = _words(name)
    if _PARTS["am_pm"].search(text):
        return "am_pm"
    if _NOT_A_PART.search(text) or names_a_length(name):
        return None
    found = sorted((m.start(), role) for role, part in _PARTS.items() if (m := part.search(text)))
    roles = [role for _, role in found]
    only_vague = not _PARTS["clock"].search(_ANY_TIME.sub("", text))
    if roles[1:] and roles[0] == "clock" and roles[1] != "day" and only_vague:
        return roles[1]
    return roles[0] if roles else None


@lru_cache(maxsize=4096)
def roles_of(name: str) -> frozenset[str]:
    """Give every part that a name may stand for: "mm" is a month or a minute."""
    short = {role for role, pattern in _SHORT.items() if pattern.search(_words(name))}
    if not all(map(stage_of, subject_of(name))):
        short = set()
    return frozenset(filter(None, [*short, role_of(name)]))


def opens_with_an_adjective(name: str) -> bool:
    """Tell "second road" and "min temp" from "second of call" and "arrest min"."""
    first, following, *_ = *_words(name).split(), "", ""
    return (
        first in ("second", "sec", "min")
        and bool(subject_of(following))
        and not stage_of(following)
    )


def is_afterwards(name: str) -> bool:
    """Tell the time of closing, updating and the like."""
    return stage_of(name) == min(_STAGES)


def stage_of(name: str) -> int:
    """Score a name for the moment of the event itself, and against what came after it."""
    return next((score for score, pattern in _STAGES.items() if pattern.search(_words(name))), 0)


def subject_of(name: str) -> set[str]:
    """Give the words of a name that say whose time it is, not which part of it."""
    patterns = (_DATE, *_PARTS.values(), *_SHORT.values())
    return {
        word
        for word in set(_words(name).split()) - _FILLERS
        if len(word) > 1
        and not word.isdigit()
        and (stage_of(word) or not any(p.fullmatch(word) for p in patterns))
    }


def columns_of_role(name: str, role: str, columns: Iterable[str]) -> list[str]:
    """List the columns of a role, those named most like this one first."""
    named = [other for other in columns if role in roles_of(other)]
    return sorted(
        named, key=lambda other: (len(subject_of(name) ^ subject_of(other)), role_of(other) != role)
    )
