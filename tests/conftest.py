import os
import shutil
import sys
from pathlib import Path

import pytest

# These fixtures read real cohorts, run a sweep or build an MLflow store.
SLOW_FIXTURES = {"real_data", "without_ray", "empty_store"}
# Most tests in these folders and files run whole sweeps, start processes or train many networks.
SLOW_PATHS = [
    Path(__file__).parent / name
    for name in (
        "calibration",
        "datamodules/serving",
        "guide/test_guide.py",
        "guide/test_install.py",
        "infra/test_ray_private.py",
        "lightning_modules/test_contract.py",
        "lightning_modules/test_hooks.py",
        "lightning_modules/test_plain_trainer.py",
        "lightning_modules/test_small_cohorts.py",
        "release",
        "sweeps/adaptation",
        "sweeps/auditing",
        "sweeps/cli/test_json_output.py",
        "sweeps/cli/test_spine.py",
        "sweeps/evaluation",
        "sweeps/explaining",
        "sweeps/housekeeping",
        "sweeps/inference",
        "sweeps/intake",
        "sweeps/ledger",
        "sweeps/promotion",
        "sweeps/reporting",
        "sweeps/search",
        "sweeps/test_api.py",
        "sweeps/test_awkward_cohort.py",
        "sweeps/test_regression.py",
        "sweeps/tracking",
        "sweeps/trials",
        "test_examples.py",
        "test_packaging.py",
        "test_reference.py",
    )
]


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: is left out of `make test-quick`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames) or any(map(item.path.is_relative_to, SLOW_PATHS)):
            item.add_marker("slow")
    # The faults take minutes. If they started late, the other process would be idle at the end.
    items.sort(key=lambda item: item.path.name != "test_faults.py")


def pytest_runtest_setup(item):
    if sys.platform != "linux" and (marker := item.get_closest_marker("linux")):
        pytest.skip(f"needs Linux, for {marker.args[0]}")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EEGSWEEP_TEST_DATA")
    if not folder:
        pytest.skip("needs real EEG: set EEGSWEEP_TEST_DATA to the folder that CONTRIBUTING.md describes")
    return Path(folder).resolve()


@pytest.fixture(autouse=True, scope="session")
def own_environment():
    """The developer's own server, cluster and workspace are never a test's."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS", "EEGSWEEP_WORKSPACE", "EEGSWEEP_CACHE"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from infra.tracking import Store
    from infra.workspace import Workspace

    workspace = Workspace(tmp_path_factory.mktemp("store"))
    Store.of(workspace)._create_whole()
    return workspace.root / "mlflow.db"


@pytest.fixture
def workspace(tmp_path, empty_store):
    """Its MLflow store is already migrated, which saves seconds."""
    folder = tmp_path / "workspace"
    folder.mkdir()
    shutil.copy(empty_store, folder)
    return folder


@pytest.fixture
def without_ray(monkeypatch):
    """Work orders run in this process, in turn. Everything but Ray is real. Gives the orders that were run.

    For folds that come back out of order, call `run_in_process` with several slots and a seed.
    """
    from tests.sweeping import run_in_process

    return run_in_process(monkeypatch)
