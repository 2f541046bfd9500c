import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EEGSWEEP_TEST_DATA")
    if not folder:
        pytest.skip("needs real EEG: set EEGSWEEP_TEST_DATA to the folder that docs/development.md describes")
    return Path(folder).resolve()
