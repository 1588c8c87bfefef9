"""Showing the period beside a count."""

from collections.abc import Mapping

from pyquad import Table
from pyquad.core.period import during


def of_each(densities: Table) -> dict[str, str]:
    """Give the period of each listed density, in words, by its name."""
    return {row["name"]: during(row["params"]).strip() for row in densities.to_records()}


def shown(found: Table, column: str, heading: str, periods: Mapping[str, str]) -> Table:
    """Head a column of counts with the period that they share, or else add one for each row's."""
    shared = set(periods.values())
    heading = " ".join([heading, *shared]).strip() if len(shared) == 1 else heading
    columns = [heading if name == column else name for name in found.columns]
    if len(shared) <= 1:
        return Table(columns, found.rows)
    name = found.columns.index("name")
    rows = [(*row, periods.get(row[name], "").removeprefix("in ")) for row in found.rows]
    return Table([*columns, "period"], rows)
