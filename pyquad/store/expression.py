"""Lazy expressions over densities, and the SQL that computes them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyquad.core.density import Density, check_operands, check_weight
from pyquad.core.names import check_text
from pyquad.store import literals, periods
from pyquad.store.session import Session

_NAMED = "pyquad._stored(%s::text)"
_NAMED_ARRAY = "ARRAY(SELECT pyquad._stored(name) FROM unnest(%s::text[]) AS name)"
_MEMBERS = "pyquad.union_of(%s, %s::jsonb)"
_POOLED = "pyquad._sum(ARRAY[{}])"
_PRODUCT = "pyquad._product(ARRAY[{}])"


@dataclass(frozen=True)
class Expression:
    """SQL that gives a pyquad.density: a template with a {} for its operands, then parameters.

    Templates are constants. Whatever a user wrote is a parameter.
    """

    template: str
    operands: tuple[Expression, ...] = ()
    own_params: tuple[Any, ...] = ()

    @property
    def sql(self) -> str:
        return self.template.format(", ".join(operand.sql for operand in self.operands))

    @property
    def params(self) -> list[Any]:
        return [*(param for operand in self.operands for param in operand.params), *self.own_params]


def named(name: str) -> Expression:
    return Expression(_NAMED, (), (check_text(name, "density"),))


def literal(density: Density) -> Expression:
    return Expression("CAST(%s AS pyquad.density)", (), (literals.to_text(density),))


def for_many_points(source: Expression) -> Expression:
    return Expression("pyquad._with_axes({})", (source,))


def union(operands: Sequence[Expression], weights: Sequence[float] | None) -> Expression:
    check_operands(operands, weights)
    if weights is not None:
        checked = [check_weight(weight, "weight") for weight in weights]
        return Expression("pyquad._sum({}, %s::float8[])", (_array(operands),), (checked,))
    if names := _many_names(operands):
        return Expression("pyquad._union_of_names(%s::text[])", (), (names,))
    return _chained(_POOLED, operands)


def intersection(operands: Sequence[Expression]) -> Expression:
    check_operands(operands, None)
    if names := _many_names(operands):
        return Expression("pyquad._product_of_names(%s::text[])", (), (names,))
    return _chained(_PRODUCT, operands)


def union_of(collection: str, labels: Mapping[str, Any] | None) -> Expression:
    return Expression(_MEMBERS, (), (collection, literals.to_json(labels)))


def during(source: Expression, session: Session) -> str:
    """Say what period the stored densities in an expression cover."""
    if source.operands:
        words = {during(operand, session) for operand in source.operands}
        return words.pop() if len(words) == 1 else " in periods that differ"
    first, *others = source.own_params
    if source.template == _MEMBERS:
        return periods.of_members(session, first, json.loads(others[0]))
    if source.template == _NAMED or isinstance(first, list):
        return periods.of_names(session, first if isinstance(first, list) else [first])
    return ""


def _array(operands: Sequence[Expression]) -> Expression:
    if names := _many_names(operands):
        return Expression(_NAMED_ARRAY, (), (names,))
    return Expression("ARRAY[{}]", tuple(operands))


def _many_names(operands: Sequence[Expression]) -> list[str]:
    """Give the names of more than two stored densities, which travel better as one parameter."""
    named = len(operands) > 2 and all(operand.template == _NAMED for operand in operands)
    return [operand.own_params[0] for operand in operands] if named else []


def _chained(template: str, operands: Sequence[Expression]) -> Expression:
    """Make a | b | c one operation on three, however long the chain."""
    groups = (o.operands if o.template == template else (o,) for o in operands)
    return Expression(template, tuple(operand for group in groups for operand in group))
