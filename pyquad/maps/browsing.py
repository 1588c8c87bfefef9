"""The catalogue as the page shows it: collections, the choices within one, and a slider's steps."""

from typing import Any

from pyquad._util.wording import counted, rounded
from pyquad.core.names import MISSING_LABEL, label_order
from pyquad.maps.labels import (
    as_stored,
    density_text,
    in_order,
    labels_text,
    value_text,
    with_selection,
)
from pyquad.results.kind import kind_named
from pyquad.store.maps import catalogue
from pyquad.store.maps.catalogue import TIME_LABELS, Row
from pyquad.store.maps.queries import Query, watch_names
from pyquad.store.maps.reader import Reader


def contents(reader: Reader) -> Row:
    """List the collections, the watches, and the results with what each kind is called."""
    results = [
        row | {"heading": kind_named(row["kind"]).heading} for row in catalogue.results(reader)
    ]
    return {
        "collections": catalogue.collections(reader),
        "results": results,
        "watches": watch_names(reader),
    }


def search(reader: Reader, text: str) -> Row:
    """Search the names for the words as they are, or else as labels in plain words."""
    found, respelt = catalogue.search(reader, text), [as_stored(word) for word in text.split()]
    if not found and any(respelt) and respelt != text.split():
        found = catalogue.search(reader, " ".join(respelt))
    densities = [
        {key: row[key] for key in ("name", "total", "collection")} | {"text": density_text(row)}
        for row in found
    ]
    return {"densities": densities, "matches": found[0]["matches"] if found else 0}


def choices(reader: Reader, collection: str, wanted: dict[str, Any]) -> Row:
    """Give a row for each value of a collection's `main` label, and its other labels as `filters`.

    A row stands for the densities with that value and the `wanted` labels. It has a `name` if
    there is just one of them.
    """
    by = catalogue.first_member(reader, collection, {})["by"]
    values = catalogue.label_values(reader, collection)
    names = in_order(values, by)
    main = min(names, key=lambda name: (name != "category", name in TIME_LABELS), default=None)
    wanted = {name: value for name, value in wanted.items() if name in values and name != main}
    groups = catalogue.groups(reader, collection, wanted, main)
    if main in TIME_LABELS:
        groups.sort(key=lambda group: label_order(group["value"]))
    rows = [
        {
            "text": value_text(main, group["value"], by)
            if main is not None and group["labelled"]
            else density_text({"name": group["name"], "by": []}),
            "name": group["name"] if group["densities"] == 1 else None,
            "labels": wanted | {main: group["value"]} if group["labelled"] else None,
            "total": group["total"],
        }
        for group in groups
    ]
    filters = [
        {
            "label": name,
            "values": [
                {"value": value, "text": value_text(name, value, by)}
                for value in sorted(values[name], key=label_order)
            ],
        }
        for name in names
        if name != main
    ]
    whole = groups[0] if groups else {"groups": 0, "together": None}
    about = {"matches": whole["groups"], "total": whole["together"], "labels": wanted}
    return {"main": main, "filters": filters, "rows": rows, **about}


def parts(reader: Reader, query: Query) -> list[Row]:
    """Give the densities that a query names, or its collection, each with a `text`."""
    if densities := catalogue.operands(reader, query):
        return [density | {"text": density_text(density)} for density in densities]
    labels = query.get("labels") or {}
    member = catalogue.first_member(reader, query["collection"], labels)
    text = labels_text(labels, member["by"]) or f"All of {member['collection']}"
    pooled = member | {"name": None, "labels": labels}
    return [
        pooled
        | {"text": with_selection(text, pooled), "pooled": [*member["labels"].keys() - labels]}
    ]


def label_names(chosen: list[Row]) -> list[str]:
    """List the labels that can be stepped through, those of time first."""
    names = {
        name
        for part in chosen
        for name, value in part["labels"].items()
        if part["name"] or not isinstance(value, list)
    }
    names.update(name for part in chosen for name in part.get("pooled", []))
    return [name for name in TIME_LABELS if name in names] + sorted(names - set(TIME_LABELS))


def steps(reader: Reader, query: Query, label: str) -> list[Row]:
    """For each value of a label, give the `names` that stand in for a query's, or its `labels`.

    A density without the label stands for itself. A value that one of the others lacks is left out.
    If the query pools the label's values, it is itself the first step.
    """
    chosen = parts(reader, query)
    if label not in label_names(chosen):
        return []
    by = next((part["by"] for part in chosen if label in part["labels"]), chosen[0]["by"])
    found: dict[Any, Row] = {}
    if chosen[0]["name"] is None:
        for value in catalogue.values_beside(reader, chosen[0], label):
            found[value] = {"names": [], "labels": chosen[0]["labels"] | {label: value}}
    else:
        families = [
            catalogue.siblings(reader, part, label) if label in part["labels"] else None
            for part in chosen
        ]
        for value in set.intersection(*(set(family) for family in families if family is not None)):
            pairs = zip(chosen, families, strict=True)
            found[value] = {"names": [f[value] if f else part["name"] for part, f in pairs]}
    pooled = {
        "value": None,
        "text": f"any {label.replace('_', ' ')}",
        "names": [],
        "labels": chosen[0]["labels"],
    }
    return [pooled | {"is_pooled": True}] * (label in chosen[0].get("pooled", [])) + [
        {"value": MISSING_LABEL if value is None else value, "text": value_text(label, value, by)}
        | found[value]
        for value in sorted(found, key=label_order)
    ]


def ranking(reader: Reader, part: Row, lon: float, lat: float) -> Row:
    """Rank the categories at a point, for the same hour, week or whatever else the labels say.

    A collection without categories is ranked whole.
    """
    labels = part["labels"]
    by_category = "category" in labels or "category" in part["by"]
    given = {name: labels[name] for name in labels if by_category and name != "category"}
    pooled = by_category and part["name"] is None
    ranked = []
    for row in catalogue.likeliest(reader, part["collection"], lon, lat, given, pooled=pooled):
        category = row["labels"].get("category")
        text = density_text(row | {"by": part["by"]}) if row["name"] else ""
        if by_category and "category" in row["labels"]:
            text = value_text("category", category, [])
        ranked.append(row | {"text": text, "labels": given | {"category": category}})
    return {
        "ranked": ranked if labels or part["by"] else [],
        "given": given,
        "given_text": labels_text(given, part["by"]),
    }


def parent_text(reader: Reader, chosen: list[Row]) -> str:
    """Say what a parent stands for: the labels that all its densities share, or the whole."""
    if len(chosen) == 1 and (name := chosen[0]["name"]):
        return f"all {labels_text(catalogue.labels_of_parent(reader, name), []) or 'events'}"
    return "all events"


def forecast_text(chosen: list[Row]) -> str | None:
    """Say which days a forecast is for, with its interval if it is a single density."""
    recipe = chosen[0]["forecast"]
    if not isinstance(recipe, dict) or any(part["forecast"] != recipe for part in chosen):
        return None
    text = f"expected in the {counted(recipe['days'], 'day')} from {recipe['from']}"
    if len(chosen) == 1 and chosen[0]["name"]:
        low, high = (rounded(chosen[0][end]) for end in ("low", "high"))
        text += f" ({100 * recipe['level']:g}% interval: {low} to {high})"
    return text
