import pytest

import wgpfr_bayes as wg
from tests.traffic.flights import MODEL, read


@pytest.fixture(scope="session")
def flights():
    """Two flows. The first 60 flights are for fitting, and the other 20 are new."""
    table = wg.datasets.traffic(2, 80, 20)
    return table[table.flight < "F0060"], table[table.flight >= "F0060"]


@pytest.fixture(scope="session")
def fit(flights):
    return MODEL.fit(read(flights[0]), "map")
