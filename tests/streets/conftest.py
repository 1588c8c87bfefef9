import numpy as np
import pytest

import pyquad


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="module")
def shared(server):
    """One database for a module's tests that only read it."""
    with server.database() as url, pyquad.connect(url) as db:
        yield db
