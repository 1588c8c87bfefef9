"""How a collection was fitted. Each density keeps this in its params, under "fit".

`score` reads it to slice other events alike, and `fit --update` to repeat the fit.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from pyquad.core.density import Density
from pyquad.store.entries import read_entries
from pyquad.store.events.selection import Selection
from pyquad.store.session import Session


@dataclass(frozen=True)
class Recipe:
    """The arguments of a fit, as plain JSON."""

    dataset: str
    method: str = "multiscale"  # stored records rely on these defaults, so never change one
    by: list[str] = field(default_factory=list)
    since: str | None = None
    until: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    pool: bool = True
    validate_on: str | None = None
    validate_since: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # those that differ from the defaults
    fingerprints: dict[str, str] = field(default_factory=dict)  # of those that JSON cannot hold

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Recipe:
        return cls(**{part.name: record[part.name] for part in fields(cls) if part.name in record})

    def to_json(self) -> dict[str, Any]:
        """Leave out the defaults, since every density's row holds a copy."""
        defaults = asdict(Recipe("")).items()
        return {name: part for name, part in asdict(self).items() if (name, part) not in defaults}

    def training(self) -> Selection:
        """Give the events that are fitted."""
        split = None if self.validate_on else self.validate_since
        return Selection(self.dataset, self.since, split or self.until, self.where)

    def validation(self) -> Selection | None:
        """Give the events on which a penalty is chosen, if not on folds."""
        if self.validate_on:
            return Selection(self.validate_on, self.validate_since, None, self.where)
        if self.validate_since:
            return Selection(self.dataset, self.validate_since, self.until, self.where)
        return None

    def fits_like(self, other: Recipe) -> bool:
        """Tell whether both would treat a slice with the same events alike."""
        parts = "method", "by", "pool", "parameters", "fingerprints"
        return all(getattr(self, part) == getattr(other, part) for part in parts)


class Fitted(NamedTuple):
    """What is stored of an earlier fit."""

    recipe: Recipe
    zoom: int
    digests: dict[str, str]  # of each density's events, by its name


def read_fitted(session: Session, collection: str) -> Fitted | None:
    """Describe the densities of a collection that `fit` made, if there are any."""
    fitted = "FROM pyquad.densities WHERE collection = %s AND params -> 'fit' ? 'dataset'"
    digests = session.query(f"SELECT name, params -> 'fit' ->> 'digest' {fitted}", [collection])
    for (params,) in session.query(f"SELECT params {fitted} LIMIT 1", [collection]).rows:
        return Fitted(Recipe.from_json(params["fit"]), params["zoom"], dict(digests.rows))
    return None


def read_parents(session: Session, names: Collection[str]) -> list[tuple[dict[str, Any], Density]]:
    """Give each parent of these densities once, with the labels of a density that has it."""
    parents = {
        id(entry.density.parent): (dict(entry.labels), entry.density.parent)
        for entry in read_entries(session, sorted(names))
        if entry.density.parent is not None
    }
    return list(parents.values())


def saved_by_hand(session: Session, collection: str) -> set[str]:
    """Give the densities of a collection that no fit made."""
    query = "SELECT name FROM pyquad.densities WHERE collection = %s AND NOT params ? 'fit'"
    return {name for (name,) in session.query(query, [collection]).rows}


def update_slices(
    session: Session, recipe: Recipe, gone: set[str], kept: Mapping[str, Mapping[str, Any] | None]
) -> None:
    """Drop the slices that are gone, and record the new selection and periods of the others."""
    for collection in {name.partition("/")[0] for name in gone}:
        session.query("SELECT pyquad._drop_names(%s, %s::text[])", [collection, list(gone)])
    session.query(
        """UPDATE pyquad.densities
           SET params = (params - 'period') || (%(kept)s -> name)
               || jsonb_build_object('fit', jsonb_set(
                   %(fit)s, '{digest}', coalesce(params -> 'fit' -> 'digest', 'null')))
           WHERE collection = ANY (%(collections)s) AND %(kept)s ? name
               AND ((params -> 'fit') - 'digest' <> %(fit)s
                    OR params -> 'period' IS DISTINCT FROM %(kept)s -> name -> 'period')""",
        {
            "fit": Jsonb(recipe.to_json()),
            "kept": Jsonb({name: {"period": of} if of else {} for name, of in kept.items()}),
            "collections": list({name.partition("/")[0] for name in kept}),
        },
    )


def labels_and_recipes(session: Session, names: list[str]) -> list[tuple[Any, ...]]:
    """Give each density's name, labels and recipe as JSON, if a fit or a release made it."""
    return session.query(
        """SELECT name, labels, CASE WHEN recipe ? 'dataset' THEN recipe END
           FROM unnest(%s::text[]) WITH ORDINALITY AS w (wanted, position), pyquad._row_of(wanted),
               coalesce(params -> 'fit', params -> 'publish') AS recipe
           ORDER BY position""",
        [names],
    ).rows
