import numpy as np
import pytest


@pytest.fixture
def record_property(record_property):
    """Records the figures as text, since parallel workers cannot send NumPy's numbers."""

    def record(name, figures):
        with np.printoptions(legacy="1.25"):
            record_property(name, repr(figures))

    return record
