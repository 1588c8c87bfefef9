import pytest

from pyquad.estimators.monitoring import limit


@pytest.fixture(scope="package", autouse=True)
def _short_simulations():
    """Set limits from fewer simulated periods, which are most of the cost of a small fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limit, "RUNS", (16, 60))
        yield
