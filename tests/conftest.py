import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data sets, which are not part of the repository."""
    if not os.environ.get("WGPFR_DATA"):
        pytest.skip("set WGPFR_DATA to the folder of real data sets")
    return Path(os.environ["WGPFR_DATA"])
