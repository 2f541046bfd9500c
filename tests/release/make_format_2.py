"""Made workspace-format-2.tar.gz, with what format 2 added. It is never made again."""

import json
import socket
import tarfile
from pathlib import Path

import pytest

import sweeps
from tests.release.archive import FIXTURES, MADE_IN
from tests.release.make_fixtures import without_owner
from tests.sweeping import run_in_process

FOLDER = Path(MADE_IN)
WORKSPACE = FOLDER / "workspace"
SHARED = {
    "data": {"dataset": "simulated", "subjects": 12, "seconds": 6, "n_channels": 2, "window_seconds": 2},
    "validation": {"folds": 2},
}
SMALL = SHARED | {
    "name": "small",
    "features": {"kind": "covariance", "bands": {"choice": ["theta", "beta"]}, "pool": "recording"},
    "model": {"kind": "tangent"},
    "decision": {"calibrate": True},
    "search": {"sampler": "grid", "prune": False},
}
LOG_VARIANCE_CNN = {"kind": "rect_cnn", "depth": 2, "filters": 2, "kernels": "3x1", "pooling": "4x1", "dense": []}
NETWORKS = SHARED | {
    "name": "cnn",
    "features": {"kind": "bands", "bands": ["alpha", "beta"]},
    "model": {"choice": [{"kind": "power_net"}, LOG_VARIANCE_CNN | {"head": "log_variance", "norm": "batch"}]},
    "train": {"epochs": 10, "lr": 0.01, "scaling": "whiten"},
    "search": {"sampler": "grid", "prune": False, "ensemble": 2},
}


def make(number, specs):
    """`specs` are by the names of their models."""
    patch = pytest.MonkeyPatch()
    run_in_process(patch)
    patch.setattr(socket, "gethostname", lambda: "localhost")
    FOLDER.mkdir()
    patch.chdir(FOLDER)
    expected = {"spec": specs["linear"], "results": {}, "p_patient": {}, "value": {}}
    for model, spec in specs.items():
        sweeps.run(spec, data=FOLDER / ("scores" if "task" in spec["data"] else "eeg"), workspace=WORKSPACE)
        sweeps.promote(spec["name"], model, force=True, workspace=WORKSPACE)
        expected["results"][spec["name"]] = sweeps.results(spec["name"], workspace=WORKSPACE).model_dump(mode="json")
        (answer,) = sweeps.predict(model, FOLDER / "eeg" / "s002.edf", workspace=WORKSPACE)
        if answer.probabilities:
            expected["p_patient"][model] = answer.probabilities["patient"]
        else:
            expected["value"][model] = [answer.value, answer.low, answer.high]
    for wheel in FOLDER.rglob("*.whl"):  # Each is a copy of the source, which no test reads.
        wheel.unlink()
    (FOLDER / "expected.json").write_text(json.dumps(expected))
    with tarfile.open(FIXTURES / f"workspace-format-{number}.tar.gz", "w:gz") as packed:
        packed.add(FOLDER, ".", filter=without_owner)


if __name__ == "__main__":
    make(2, {"linear": SMALL, "cnn": NETWORKS})
