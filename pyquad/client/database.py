"""The client's front door."""

from __future__ import annotations

from pyquad.client.collections import Collections
from pyquad.client.connection import Target, open_link
from pyquad.client.exchange import Exchange
from pyquad.client.fitting import Fitting
from pyquad.client.loading import Loading
from pyquad.client.watching import Watching


class Database(Loading, Fitting, Watching, Exchange, Collections):
    """Datasets and densities in one PostgreSQL database. `connect` gives one.

    `db[name]`, `db[name] = density` and `del db[name]` are `get`, `save` and `drop`. `name in db`
    and iteration go by the densities' names. Leaving a `with` block closes it.
    """


def connect(target: Target = None) -> Database:
    """Open a database, given its URL, a psycopg connection or a SQLAlchemy engine.

    With none of those it is PYQUAD_URL, or else the embedded server, which starts if need be.
    """
    return Database(open_link(target))
