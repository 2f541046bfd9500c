"""The user's own features, from a spec to a promoted model."""

import numpy as np
import pytest

import sweeps
from tests.sweeping import ledger_of, small_spec, write_spec

SOURCE = """
import numpy as np

def power(windows, sfreq, bands):
    hz, spectrum = np.fft.rfftfreq(windows.shape[-1], 1 / sfreq), np.abs(np.fft.rfft(windows))
    return np.hstack([np.log(spectrum[..., (hz >= low) & (hz < high)].mean(-1)) for low, high in bands])
"""


@pytest.fixture
def spec(tmp_path):
    """Its argument `bands` is not what the built-in features mean by that name."""
    (tmp_path / "own.py").write_text(SOURCE)
    features = {"kind": "own.py:power", "bands": {"choice": [[[1, 4]], [[4, 8], [13, 30]]]}, "pool": "recording"}
    return write_spec(tmp_path, small_spec(features=features, resources={"reuse_folds": True}))


def test_it_is_searched_and_promoted_and_needs_its_file_no_more(spec, tmp_path, workspace, without_ray):
    results = sweeps.run(spec, workspace=workspace)
    best = results.trials[results.best]
    assert best.params["features.bands"] == [[4, 8], [13, 30]] and best.score > 0.9
    sweeps.report("small", workspace=workspace)

    (tmp_path / "own.py").write_text(SOURCE.replace("np.log(", "0 * np.log("))
    edited = sweeps.run(spec, overrides={"name": "edited"}, workspace=workspace)
    assert [trial.score for trial in edited.trials] == pytest.approx([0.5, 0.5], abs=0.15)

    (tmp_path / "own.py").unlink()
    sweeps.promote("small", "own", workspace=workspace)
    recordings = [checked.recording for checked in ledger_of(workspace).plan.cohort.recordings[:8]]
    answers = sweeps.predict("own", [recording.path for recording in recordings], workspace=workspace)
    assert np.mean([one.label == recording.label for one, recording in zip(answers, recordings, strict=True)]) > 0.8


def test_an_error_in_it_stops_the_sweep_before_any_trial(spec, tmp_path, workspace, without_ray):
    (tmp_path / "own.py").write_text(SOURCE.replace("np.abs", "np.magnitude"))
    with pytest.raises(sweeps.Refused, match=r"own\.py, line 5.*AttributeError"):
        sweeps.run(spec, workspace=workspace)
    assert not without_ray
