"""Made the release-0.2.0 fixtures. They are never made again.

It was run in a checkout of commit 73b9aba, with this folder copied in: python -m tests.release.make_second_release
"""

import json
import shutil
import socket
import tarfile
import tempfile
from pathlib import Path

import pytest
import yaml

import sweeps
from tests.release import archive, interface
from tests.release.make_fixtures import FOLDER, LABELS, RANDOM, SCALP, WORKSPACE, without_owner, write_edf, write_table
from tests.sweeping import invoke, invoke_json, run_in_process

BANDS = {"subsets": ["theta", "alpha", "beta"]}
LINEAR = {"kind": "linear", "features": {"kind": "covariance", "bands": BANDS, "pool": "recording"}}
MEMBERS = [
    LINEAR,
    {"kind": "tangent", "features": {"kind": "covariance", "bands": ["alpha", "beta"], "pool": "recording"}},
    {"kind": "forest", "extra": True, "trees": 5, "features": {"kind": "spectrum", "bands": ["alpha"]}},
    {"kind": "power_net", "features": {"kind": "bands", "bands": ["alpha"]}, "train": {"steps": 30, "lr": 0.01}},
]
USUAL = {
    "data": {"dataset": "manifest", "path": "first/manifest.csv", "window_seconds": 2, "covariates": ["age", "sex"]},
    "model": LINEAR,
    "validation": {"folds": 2},
    "search": {"sampler": "grid", "trials": 2, "prune": False},
}
SPECS = {
    "averaged": {"model": {"choice": MEMBERS}, "search": {"sampler": "contrasts", "ensemble": 4}},
    "sites": {"validation": {"split": "site"}},
    "calibrated": {"validation": {"folds": 2, "holdout": 0.25}, "decision": {"calibrate": True}},
}
PATIENT = "second/n01.edf"


def write_cohort(name, prefix, people):
    rows = []
    for number in range(people):
        patient, subject = number % 2, f"{prefix}{number:02}"
        write_edf(f"{name}/{subject}.edf", SCALP, 64, [RANDOM.uniform(0, 4) + 2.5 * patient] * 8)
        rows.append(
            f"{subject}.edf,{subject},{LABELS[patient]},{'AB'[number // 2 % 2]},{50 + number},{'FM'[number % 3 > 0]}"
        )
    write_table(f"{name}/manifest.csv", "path,subject,label,site,age,sex", rows)


def fill_workspace():
    for name, sections in SPECS.items():
        (FOLDER / f"{name}.yaml").write_text(yaml.safe_dump({"name": name} | USUAL | sections))
        sweeps.run(FOLDER / f"{name}.yaml", workspace=WORKSPACE)
    sweeps.audit("averaged", permutations=1, workspace=WORKSPACE)
    assert invoke("report", "averaged", "--workspace", WORKSPACE).exit_code == 0
    for name in SPECS:
        sweeps.promote(name, name, force=True, workspace=WORKSPACE)


def answers():
    def ask(*command):
        return invoke_json(*command, "--workspace", WORKSPACE)

    return {
        "results": {name: ask("results", name) for name in SPECS},
        "predictions": {name: ask("predict", name, FOLDER / PATIENT)[0] | {"file": PATIENT} for name in SPECS},
        "evaluation": ask("evaluate", "averaged", FOLDER / "second" / "manifest.csv"),
        "comparison": ask("compare", "averaged", "calibrated/1"),
    }


def main():
    patch = pytest.MonkeyPatch()
    run_in_process(patch)
    patch.setattr(socket, "gethostname", lambda: "localhost")
    FOLDER.mkdir()
    write_cohort("first", "s", 32)
    write_cohort("second", "n", 8)
    fill_workspace()
    archive.SECOND_ANSWERS.write_text(json.dumps(answers(), indent=1) + "\n")
    shutil.rmtree(WORKSPACE / "cache")
    with tarfile.open(archive.SECOND_ARCHIVE, "w:xz") as packed:
        packed.add(FOLDER, ".", filter=without_owner)
    shutil.rmtree(FOLDER)
    with tempfile.TemporaryDirectory() as scratch:
        folder = archive.unpack(Path(scratch))
        described = {part.__name__: interface.describe(part, folder) for part in interface.PARTS}
    archive.SECOND_INTERFACE.write_text(json.dumps(described, indent=1) + "\n")


if __name__ == "__main__":
    main()
