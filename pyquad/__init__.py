"""Spatial densities as a few hundred map tiles, stored and queried in PostgreSQL."""

from pyquad.client import Database, StoredDensity, connect
from pyquad.client.fitting import FitReport, Score, ScoreReport
from pyquad.client.loading import LoadReport, Preview
from pyquad.client.table import Table
from pyquad.client.watching.reports import Alarm, WatchReport
from pyquad.density import Density
from pyquad.errors import (
    DatabaseError,
    InputError,
    MissingExtraError,
    PortalError,
    PyquadError,
    UnknownNameError,
)
from pyquad.results import Coefficients, Pieces, Summary

__version__ = "1.0.0"

__all__ = [
    "Alarm",
    "Coefficients",
    "Database",
    "DatabaseError",
    "Density",
    "FitReport",
    "InputError",
    "LoadReport",
    "MissingExtraError",
    "Pieces",
    "PortalError",
    "Preview",
    "PyquadError",
    "Score",
    "ScoreReport",
    "StoredDensity",
    "Summary",
    "Table",
    "UnknownNameError",
    "WatchReport",
    "connect",
]
