import pytest

from tests.release.archive import unpack


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The archive's recordings, specs and `workspace`. Each test file has a copy of its own.

    A process's MLflow remembers a run's artifact folder by the run's id, which all copies share.
    So no two test files may promote the same stored trial.
    """
    return unpack(tmp_path_factory.mktemp("released"))
