"""The period that stored densities cover, in the words of `pyquad.core.period.during`."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyquad.core.period import during
from pyquad.store.literals import to_jsonb
from pyquad.store.table import StatementRunner

_DISTINCT = """SELECT DISTINCT jsonb_strip_nulls(jsonb_build_object(
    'period', params -> 'period', 'forecast', params -> 'forecast',
    'publish', params -> 'publish')) FROM """


def of_names(source: StatementRunner, names: Sequence[str]) -> str:
    statement = _DISTINCT + "pyquad.densities WHERE name = ANY (%s::text[])"
    return during(*(params for (params,) in source.query(statement, [list(names)]).rows))


def of_members(source: StatementRunner, collection: str, labels: Mapping[str, Any] | None) -> str:
    found = source.query(_DISTINCT + "pyquad.members(%s, %s)", [collection, to_jsonb(labels)])
    return during(*(params for (params,) in found.rows))
