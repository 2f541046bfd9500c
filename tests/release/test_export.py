"""A model of any release leaves its workspace as a folder, and predicts the same there."""

import json
import shutil
import subprocess
import sys
import zipfile

import mlflow.pyfunc
import mne
import pandas as pd
import pytest

import sweeps
from sweeps.exporting import redacting
from sweeps.inference.bundle import Bundle
from tests.release.archive import ANSWERS, ARCHIVE, MADE_IN, SECOND_ANSWERS, SECOND_ARCHIVE, read, unpack
from tests.release.test_second_release import assert_unchanged
from tests.sweeping import invoke, invoke_json, ledger_of, small_spec, write_spec

OWN_MODEL = """
import torch

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_outputs, gain):
        super().__init__()
        self.gain, self.head = float(open(gain).read()), torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.head(self.gain * x.std(-1))
"""


def assert_holds_none(folder, texts):
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        content = file.read_bytes()
        if file.suffix == ".whl":  # It holds eegsweep's source alone, where an id may be an example.
            with zipfile.ZipFile(file) as wheel:
                assert {name.rpartition(".")[2] for name in wheel.namelist() if "dist-info" not in name} <= {
                    *("py", "yaml", "html", "css", "js")
                }
            continue
        assert file.suffix not in (".npz", ".parquet", ".csv")
        assert [text for text in texts if str(text).encode() in content] == [], file


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    folder = unpack(tmp_path_factory.mktemp("export"), SECOND_ARCHIVE)
    sweeps.export("averaged", folder / "exported", workspace=folder / "workspace")
    return folder


@pytest.mark.parametrize(
    ("packed", "answers", "model"),
    [(ARCHIVE, ANSWERS, "own-lightning"), (SECOND_ARCHIVE, SECOND_ANSWERS, "calibrated")],
    ids=["first", "second"],
)
def test_a_released_model_predicts_as_it_did_without_its_workspace(packed, answers, model, tmp_path, monkeypatch):
    workspace, folder = unpack(tmp_path, packed) / "workspace", tmp_path / "exported"
    then = read(answers)["predictions"][model]
    done = invoke_json("export", model, "--output", folder, "--workspace", workspace)
    assert (done["model"], done["version"], done["output"]) == (model, 1, str(folder))
    subjects = {one for file in workspace.glob("artifacts/**/about.json") for one in read(file)["subjects"]}
    assert_holds_none(folder, [*subjects, MADE_IN, tmp_path, sys.prefix])
    shutil.rmtree(workspace)

    monkeypatch.chdir(tmp_path)
    (now,) = sweeps.predict("exported", then["file"])
    assert now.probabilities == pytest.approx(then["probabilities"], abs=1e-4)
    assert not (tmp_path / "eegsweep-runs").exists()
    raw = mne.io.read_raw_edf(then["file"], verbose="error")
    frame = pd.DataFrame(raw.get_data(units="uV").T, columns=raw.ch_names)
    served = mlflow.pyfunc.load_model(folder).predict(frame, params={"sfreq": raw.info["sfreq"]})
    assert served["p_patient"][0] == pytest.approx(then["probabilities"]["patient"], abs=1e-4)


def test_a_folder_is_evaluated_as_its_version_was_and_refuses_its_training_data(second, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = invoke_json("evaluate", second / "exported", second / "second" / "manifest.csv")
    assert_unchanged(now, read(SECOND_ANSWERS)["evaluation"], but=["run_id"])
    assert (now["run_id"], list(tmp_path.iterdir())) == (None, [])
    with pytest.raises(sweeps.Refused, match="trained on"):
        sweeps.evaluate(second / "exported", second / "first" / "manifest.csv")


@pytest.mark.cluster
def test_a_folder_needs_neither_mlflow_nor_ray(second):
    script = (
        "import sys, sweeps; sweeps.predict('exported', 'second'); sweeps.evaluate('exported', 'second/manifest.csv');"
        "assert not {'mlflow', 'ray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=second, check=True)


def test_nothing_is_overwritten_and_a_wrong_folder_is_named(second, tmp_path):
    again = invoke("export", "averaged", "--output", second / "first", "--workspace", second / "workspace")
    assert (again.exit_code, "Name a new folder" in again.stderr) == (2, True)
    file = second / read(SECOND_ANSWERS)["predictions"]["averaged"]["file"]
    with pytest.raises(sweeps.Refused, match="no MLmodel"):
        sweeps.predict(str(tmp_path), file)
    damaged = shutil.copytree(second / "exported", tmp_path / "damaged")
    (damaged / "data" / "bundle" / "weights-1.safetensors").unlink()
    with pytest.raises(sweeps.Refused, match="export it again"):
        sweeps.predict(damaged, file)


def test_a_new_model_keeps_its_files_without_their_paths(workspace, without_ray, tmp_path):
    (gain := tmp_path / "private folder" / "gain.txt").parent.mkdir()
    gain.write_text("2")
    (tmp_path / "net.py").write_text(OWN_MODEL)
    spec = small_spec(features={"kind": "raw"}, model={"kind": "net.py:Net", "gain": str(gain)}, train={"epochs": 1})
    sweeps.run(write_spec(tmp_path, spec), workspace=workspace)
    sweeps.promote("small", "m", force=True, workspace=workspace)
    assert sweeps.export("m", tmp_path / "out", workspace=workspace).warnings == []
    assert_holds_none(tmp_path / "out", [*ledger_of(workspace).plan.cohort.subjects, tmp_path, "private", "folder/"])
    gain.unlink()
    file = next(workspace.glob("simulated/*/s002.edf"))
    assert sweeps.predict(tmp_path / "out", file) == sweeps.predict("m", file, workspace=workspace)


def test_the_card_keeps_its_verdicts_and_loses_the_names(second):
    bundle = Bundle.load(second / "exported" / "data" / "bundle")
    card = """## Data
- 17 subjects, 3 µV/Hz
## Audit
- duplicates: FLAGGED. These recordings hold one signal: smith.edf = jones.edf.
- age: clear. Median age: 17.
## Limits
- These subjects have no window left, and count in no score: 17, 23.
- Promoted by force, although trial 1 is failed (ann\\_b.edf in /home/me/eeg/x.py).
- See /home/me/notes.txt
"""
    shared = redacting.shareable_card(card, bundle.description, ["17", "23", "ann_b"])
    assert [text for text in ("smith", "23", "ann", "/home") if text in shared] == []
    assert all(text in shared for text in ("17 subjects, 3 µV/Hz", "duplicates: FLAGGED.", "age: 17", "no window left"))
    assert "Promoted by force" in shared
    assert redacting.shareable_requirement("lab @ file:///home/me/lab") == "./packages/lab"

    own = bundle.description.model_copy(update={"code": {"net.py": "SKIP = 'ann_b'\nLOG = '/home/me/log'\n"}})
    assert json.dumps(list(redacting.remaining(Bundle(own, ()), ["ann_b"]))).count("net.py") == 2
