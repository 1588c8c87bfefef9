"""Answers with a row for each place.

Each kind of answer is declared once, as a `ResultKind`. The terminal, the picture, the report,
the map page and a notebook all show a `Presentation` of a result, which follows from that.
"""

# Release 1.0.0 kept these here, and its pickles name them so.
from pyquad.core.results import Coefficients, Pieces, Summary  # noqa: F401

# Importing a kind's module declares it, so that a stored result is known by its kind's name.
from pyquad.results import contrast, evaluation, forecast, hotspots, streets  # noqa: F401
