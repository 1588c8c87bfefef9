"""Which column says what kind of event a row is."""

from collections.abc import Collection

import polars as pl

from pyquad.loaders.column_names import vocabulary, words
from pyquad.loaders.times.vocabulary import names_a_zone, role_of

_KIND = vocabulary(
    "*categor* *kategori* cat *type* *typ typ* tipo* tipus tipologia kind class* clase klasse "
    "*soort aard u?art (unfall|delikt)s?art rodzaj nature natureza group* luokka *tyyppi тип вид "
    "категория turu jenis druh species especie espece "
    "common_name vernacular_name"
)
_DESCRIPTION = vocabulary(
    "desc* *description text name title label* libelle beschreibung omschrijving reason"
)
_EVENT = vocabulary(
    "offen[cs]e* ofns crime* crm delit* delikt* *straftat* reato infraction* misdrijf violation* "
    "problem issue"
)
_SUBJECT = vocabulary(
    "incident* complaint* accident* acc acidente* *unfall* collision crash event* call request sr "
    "service case primary main general mci nibrs* ucr declaration anomalie hecho siniestro "
    "sinistro ocorrencia *ongeval* *olyck* *ulykke* onnettomuus* zdarzenia nehody kaza дтп"
)
_STREET = (
    "street* road* rd route highway avenue lane junc* *jct int intersection* crossing xing "
    "roundabout segment link net network carriageway cway trafficway via vialidad calle avenida "
    "carretera autopista cruce interseccion glorieta rua logradouro pista cruzamento rue voie "
    "carrefour strada incrocio carrer strasse* kreuzung* weg* straat* vej* vag* drog[ai] ulic[ay] "
    "yol jalan дорог* улиц* st(r|reet)?type inters* *knoten* kruispunt* tietyyppi komunikace "
    "catr func*"
)
_AREA = (
    "zone area district borough ward neighbo* city county region block census state beat precinct "
    "barrio bairro comuna commune comune distrito municip* provinc* quartier* arrondissement "
    "bezirk stadtteil gemeinde gemeente wijk район 區 区 구 country"
)
_OF_SOMETHING_ELSE = vocabulary(
    f"{_STREET} {_AREA} loc* premis* prem place lugar lieu addr* geo* report* status outcome* "
    "resolution weapon* veh* veic* fahrzeug* vic* susp* perp* person* age sex race user* member* "
    "payment facility agency source law dispos* weather light* surface unit feature against "
    "blood control signal day weekday semana semaine wochentag casualt* driver* bike* bicycle* "
    "fahrrad*"
)
_A_STREET = vocabulary(
    f"{_STREET} (single|dual)_carriageway one_way_street t_junction crossroads st ave? blvd dr ln "
    "ct pl hwy pkwy motorway freeway local collector (major|minor|principal)?_arterial rotonda "
    "tramo_recto"
)
_COUNT = vocabulary(
    "count counts cnt total size qty quantity number_of no_of anzahl aantal antal cantidad "
    "nombre_de nb casualt* injur(ed|ies) killed fatalit* deaths victimas"
)
_DETAIL = vocabulary("sub* sous secondary detail* 2 3 4")
_SEVERITY = vocabulary("sever* grav* *schwere")
_CODE = vocabulary("id code cd key no nr num*")
_OF = {"of", "de", "del", "du", "di", "da", "do", "d", "des", "der"}
_FILLERS = {*_OF, "la", "l", "the", "main", "sub", "1", "2"}
_BLANKS = ["na", "n/a", "nan", "null", "(null)", "\\n", "none", "-"]
_PLAINLY_A_KIND = 4.0  # the score of text whose name has a word for a kind or for an event
_STATES = vocabulary(
    "a[bklrz] bc c[aot] d[ce] fl ga hi i[adln] k[sy] la m[abdeinost] n[bcdehjlmsvy] o[hknr] p[aer] "
    "qc ri s[cdk] t[nx] ut v[at] w[aivy]"
)
_NO_LABELS = {
    *("y", "n", "yes", "no", "true", "false", "si", "oui", "non", "ja", "nein", "am", "pm"),
    *("mon", "tue", "wed", "thu", "fri", "sat", "sun", "day", "night"),
    *("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
}


def find_category(sample: pl.DataFrame, taken: Collection[str]) -> tuple[str | None, list[str]]:
    """Give the likeliest column, unless that is in doubt, and the other candidates."""
    free = [column for column in sample if column.name not in taken and not _ruled_out(column)]
    scores = {column.name: _score(column) for column in free}
    ranked = sorted(scores, key=lambda name: -scores[name])
    likely = [name for name in ranked if scores[name] >= max(1, scores[ranked[0]] - 1)]
    if likely and (better := _more_telling(sample[likely[0]], sample, ranked, scores)):
        return better, likely[:1]
    if likely:
        tied = likely[1:] and scores[likely[1]] == scores[likely[0]]
        return (None, likely) if tied and _is_of_unknown(likely[0]) else (likely[0], likely[1:4])
    labels = [
        column
        for column in free
        if _is_text(column) and 1 < column.drop_nulls().n_unique() <= min(100, column.count() / 2)
    ]
    if len(labels) == 1 and _may_stand_alone(labels[0]):
        return labels[0].name, []
    return None, [column.name for column in labels]


def _more_telling(
    best: pl.Series, sample: pl.DataFrame, ranked: list[str], scores: dict[str, float]
) -> str | None:
    """Give a rival that varies, if the best has only a bare name and nearly one value to show."""
    if words(best.name) not in ("category", "type") or not _is_nearly_constant(best):
        return None
    rivals = (name for name in ranked if scores[name] >= _PLAINLY_A_KIND)
    return next(
        (n for n in rivals if not (_is_of_unknown(n) or _is_nearly_constant(sample[n]))), None
    )


def _is_nearly_constant(column: pl.Series) -> bool:
    return bool((column == column.drop_nulls().mode()[0]).sum() >= 0.9 * column.count())


def _ruled_out(column: pl.Series) -> bool:
    """Tell a column that is mostly blank, a count, or the type of a street or the like."""
    name = words(column.name)
    filled = (~column.str.to_lowercase().is_in(_BLANKS)).sum()
    if not filled or 2 * filled < column.len():
        return True
    counts = _COUNT.search(name) or name.startswith(("n ", "num "))
    if counts and not (_KIND.search(name) and _is_text(column)):
        return True
    if _OF_SOMETHING_ELSE.search(_kind_of(name)):
        return True
    values = column.drop_nulls().head(50)
    streets = sum(bool(_A_STREET.fullmatch(words(value[:30]))) for value in values)
    return 2 * streets > values.len()


def _kind_of(name: str) -> str:
    """Give the word for a kind, with that for its subject: "road type" in "accident road type"."""
    parts = name.split()
    at = next((index for index, word in enumerate(parts) if _KIND.search(word)), None)
    if at is None:
        return ""
    before, after = (
        [w for w in side if w not in _FILLERS] for side in (parts[:at], parts[at + 1 :])
    )
    follows = not before or _OF.intersection(parts[at + 1 : at + 2])
    return " ".join([parts[at], *(after[:1] if follows else before[-1:])])


def _is_of_unknown(name: str) -> bool:
    """Tell "net_type", which may be the type of anything."""
    text = words(name)
    return " " in _kind_of(text) and not (_EVENT.search(text) or _SUBJECT.search(text))


def _may_stand_alone(labels: pl.Series) -> bool:
    """Tell whether labels under a name that says nothing can be taken for kinds of events."""
    if (
        _OF_SOMETHING_ELSE.search(words(labels.name))
        or role_of(labels.name)
        or names_a_zone(labels.name)
    ):
        return False
    values = labels.drop_nulls().unique().str.to_lowercase()
    tallies = values.str.contains(r"(?:^|\D)\d\d?(?:\D|$)").all()  # such as "1 dead, 2 hurt"
    states = all(map(_STATES.fullmatch, values))  # of the United States, or Canada's provinces
    return not (tallies or states or set(values) <= _NO_LABELS)


def _score(column: pl.Series) -> float:
    """Weigh a column's name and values. From 1 up, it is likely to be the category."""
    name, distinct = words(column.name), column.n_unique()
    kind, event = bool(_KIND.search(name)), bool(_EVENT.search(name))
    subject, described = bool(_SUBJECT.search(name)), bool(_DESCRIPTION.search(name))
    few_descriptions = name == "description" and distinct <= column.count() / 2
    if not (kind or event or (described and subject) or few_descriptions):
        return 0
    if not kind and (not _is_text(column) or column.str.contains(r"^\S*\d\S*$").all()):
        return 0
    return (
        3 * kind
        + 2.5 * event
        + 1.5 * (subject and not event)
        + 1.0 * (described and not kind)
        + 2.0 * (name in ("category", "type"))
        + 0.5 * ("categor" in name or "kategori" in name)
        + 1.5 * _is_text(column)
        - 5.0 * bool(_OF_SOMETHING_ELSE.search(name))
        - 1.0 * bool(_SEVERITY.search(name))
        - 2.0 * bool(_DETAIL.search(name))
        - 1.0 * (bool(_CODE.search(name)) and not _is_text(column))
        - 1.5 * (distinct == 1 and column.len() > 5)
        - 4.0 * (distinct > max(100, column.count() / 2) and name != "category")
    )


def _is_text(column: pl.Series) -> bool:
    values = column.drop_nulls().head(100).to_list()
    return 2 * sum(any(map(str.isalpha, value)) for value in values) > len(values)
