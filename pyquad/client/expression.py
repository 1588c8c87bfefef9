"""Lazy expressions over densities, and the SQL that computes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyquad.density import Density


@dataclass(frozen=True)
class Expression:
    """SQL of type pyquad.density, with a parameter for each %s."""

    sql: str
    params: tuple[Any, ...]


def named(name: str) -> Expression:
    return Expression("pyquad.get(%s::text)", (name,))


def literal(density: Density) -> Expression:
    return Expression(
        "pyquad.from_tiles(%s::int[], %s::int[], %s::int[], %s::float8[], %s::float8)",
        (*(part.tolist() for part in density.coefficients()), density.total),
    )


def call(function: str, *arguments: Expression | float) -> Expression:
    """Call one of pyquad's functions. `function` is never a user's text."""
    parts = [a if isinstance(a, Expression) else Expression("%s::float8", (a,)) for a in arguments]
    return Expression(
        f"pyquad.{function}({', '.join(part.sql for part in parts)})",
        tuple(param for part in parts for param in part.params),
    )
