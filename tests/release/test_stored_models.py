"""The models that release 0.1.0 registered predict the same numbers."""

import mlflow.pyfunc
import mne
import pandas as pd
import pytest

import sweeps
from tests.release.archive import ANSWERS, INTERFACE, mlflow_client, read

PREDICTIONS = read(ANSWERS)["predictions"]
TOLERANCE = 1e-4


def test_every_released_architecture_is_among_them():
    assert set(PREDICTIONS) >= {*read(INTERFACE)["listed_names"]["models"], "own-module", "own-lightning"}


@pytest.mark.parametrize("model", PREDICTIONS)
def test_a_model_predicts_as_it_did(model, released):
    then = PREDICTIONS[model]
    (now,) = sweeps.predict(model, released / then["file"], workspace=released / "workspace")
    assert now.label == then["label"]
    assert now.probabilities == pytest.approx(then["probabilities"], abs=TOLERANCE)
    for old, event in zip(then["events"] or [], now.events or [], strict=True):
        assert {field: event[field] for field in old} == pytest.approx(old, abs=TOLERANCE)


@pytest.mark.parametrize("model", ["eegnet", "own-lightning"])
def test_mlflow_loads_a_model_that_predicts_as_it_did(model, released):
    then = PREDICTIONS[model]
    version = mlflow_client(released / "workspace").get_model_version_by_alias(model, "champion")
    raw = mne.io.read_raw_edf(released / then["file"], verbose="error")
    frame = pd.DataFrame(raw.get_data(units="uV").T, columns=raw.ch_names)
    table = mlflow.pyfunc.load_model(version.source).predict(frame, params={"sfreq": raw.info["sfreq"]})
    (row,) = table.to_dict("records")
    assert set(row) >= {"label", "p_control", "p_patient", "warnings"}
    assert row["label"] == then["label"]
    assert row["p_patient"] == pytest.approx(then["probabilities"]["patient"], abs=TOLERANCE)
