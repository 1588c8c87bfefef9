"""Spatial densities as a few hundred map tiles, stored and queried in PostgreSQL."""

from pyquad.client import Database, StoredDensity, connect
from pyquad.density import Density
from pyquad.errors import (
    DatabaseError,
    InputError,
    MissingExtraError,
    PyquadError,
    UnknownNameError,
)

__all__ = [
    "Database",
    "DatabaseError",
    "Density",
    "InputError",
    "MissingExtraError",
    "PyquadError",
    "StoredDensity",
    "UnknownNameError",
    "connect",
]
