"""Lazy expressions over densities, and the SQL that computes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyquad.core.density import Density, check_operands, check_weight
from pyquad.core.names import check_text
from pyquad.store import literals, periods
from pyquad.store.session import Session

_QUERIED = "pyquad._queried_density(%s)"
_POOLED = "pyquad._sum(ARRAY[{}])"
_PRODUCT = "pyquad._product(ARRAY[{}])"


@dataclass(frozen=True)
class Expression:
    """SQL that gives a pyquad.density: a template with a {} for its operands, then parameters.

    Templates are constants. Whatever a user wrote is a parameter. One operation on stored densities
    also has a `query`, as pyquad._factored_query takes it, which is answered without their base.
    """

    template: str
    operands: tuple[Expression, ...] = ()
    own_params: tuple[Any, ...] = ()
    query: Mapping[str, Any] | None = None

    @property
    def sql(self) -> str:
        return self.template.format(", ".join(operand.sql for operand in self.operands))

    @property
    def factored(self) -> str:
        """The SQL that gives a pyquad._factored instead, with the same parameters."""
        return "pyquad._factored_query(%s)" if self.query else f"pyquad._as_factored({self.sql})"

    @property
    def params(self) -> list[Any]:
        if self.query is not None:
            return [literals.to_jsonb(self.query)]
        return [*(param for operand in self.operands for param in operand.params), *self.own_params]


def named(name: str) -> Expression:
    return _queried(name=check_text(name, "density"))


def members(collection: str, labels: Mapping[str, Any] | None) -> Expression:
    return _queried(collection=check_text(collection, "collection"), labels=literals.plain(labels))


def literal(density: Density) -> Expression:
    return Expression("CAST(%s AS pyquad.density)", (), (literals.to_text(density),))


def for_many_points(source: Expression) -> Expression:
    return Expression("pyquad._with_axes({})", (source,))


def union(operands: Sequence[Expression], weights: Sequence[float] | None) -> Expression:
    check_operands(operands, weights)
    if weights is None:
        names = _names(operands, "union")
        return _queried(union=names) if names else _chained(_POOLED, operands)
    checked = [check_weight(weight, "weight") for weight in weights]
    if names := _names(operands):
        return _queried(union=names, weights=checked)
    return Expression("pyquad._sum(ARRAY[{}], %s::float8[])", tuple(operands), (checked,))


def intersection(operands: Sequence[Expression]) -> Expression:
    check_operands(operands, None)
    names = _names(operands, "intersection")
    return _queried(intersection=names) if names else _chained(_PRODUCT, operands)


def during(source: Expression, session: Session) -> str:
    """Say what period the stored densities in an expression cover."""
    if source.operands:
        words = {during(operand, session) for operand in source.operands}
        return words.pop() if len(words) == 1 else " in periods that differ"
    query = source.query or {}
    if "collection" in query:
        return periods.of_members(session, query["collection"], query["labels"])
    names = [query["name"]] if "name" in query else query.get("union", query.get("intersection"))
    return periods.of_names(session, names) if names else ""


def _queried(**query: Any) -> Expression:
    return Expression(_QUERIED, query=query)


def _names(operands: Sequence[Expression], chained: str | None = None) -> list[str]:
    """Give the names of the operands, and those within any of the kind `chained`, or else none."""
    names = []
    for query in (operand.query or {} for operand in operands):
        if "name" in query:
            names.append(query["name"])
        elif chained and query.keys() == {chained}:
            names += query[chained]
        else:
            return []
    return names


def _chained(template: str, operands: Sequence[Expression]) -> Expression:
    """Make a | b | c one operation on three, however long the chain."""
    groups = (o.operands if o.template == template else (o,) for o in operands)
    return Expression(template, tuple(operand for group in groups for operand in group))
