"""The Python client: a database of datasets and densities."""

from pyquad.client.database import Database, connect
from pyquad.client.stored import StoredDensity

__all__ = ["Database", "StoredDensity", "connect"]
