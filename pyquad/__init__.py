"""Spatial densities as a few map tiles on a shared base, stored and queried in PostgreSQL."""

from pyquad import maps as maps
from pyquad._util import moved as _moved
from pyquad.core.density import Density
from pyquad.core.results import Coefficients, Pieces, Summary
from pyquad.database import Database, connect, preview
from pyquad.errors import (
    DatabaseError,
    InputError,
    MissingExtraError,
    PortalError,
    PyquadError,
    UnknownNameError,
)
from pyquad.jobs.fit.reports import FitReport, Score, ScoreReport
from pyquad.jobs.publish.report import PublishedMap, PublishReport
from pyquad.results.contrast import ChangeReport, RiskReport
from pyquad.results.evaluation import EvaluationReport
from pyquad.results.forecast import ForecastReport
from pyquad.results.result import Result
from pyquad.results.streets import StreetsReport
from pyquad.store.loads.reports import LoadReport, Preview
from pyquad.store.stored import StoredDensity
from pyquad.store.table import Table
from pyquad.store.tables import Tables
from pyquad.store.watches.reports import Alarm, WatchReport

__version__ = "3.0.0"

_moved.install()

__all__ = [
    "Alarm",
    "ChangeReport",
    "Coefficients",
    "Database",
    "DatabaseError",
    "Density",
    "EvaluationReport",
    "FitReport",
    "ForecastReport",
    "InputError",
    "LoadReport",
    "MissingExtraError",
    "Pieces",
    "PortalError",
    "Preview",
    "PublishReport",
    "PublishedMap",
    "PyquadError",
    "Result",
    "RiskReport",
    "Score",
    "ScoreReport",
    "StoredDensity",
    "StreetsReport",
    "Summary",
    "Table",
    "Tables",
    "UnknownNameError",
    "WatchReport",
    "connect",
    "preview",
]
