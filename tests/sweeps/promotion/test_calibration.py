import numpy as np
import pytest
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

import sweeps
from tests.people import ALPHA_POWER, CHANNELS, RATE, signals_of, write_people
from tests.sweeping import client_of, small_spec


def draw(people, seed):
    is_patient = np.arange(people) % 10 == 0
    return 0.5 * is_patient + np.random.default_rng(seed).normal(0, 0.3, people), is_patient


def test_calibration_holds_on_fresh_people_at_a_tenth_prevalence_and_changes_no_decision(
    workspace, tmp_path, without_ray
):
    data = write_people(tmp_path, *draw(400, 0))
    spec = small_spec(data=data, features=ALPHA_POWER, model={"kind": "linear", "c": 0.002})
    log_amplitudes, is_patient = draw(800, 1)
    fresh, hints = list(signals_of(log_amplitudes, 1)), {"sfreq": RATE, "channel_names": CHANNELS}

    def promoted(name, calibrate):
        results = sweeps.run(spec, overrides={"decision.calibrate": calibrate}, workspace=workspace)
        sweeps.promote("small", name, workspace=workspace)
        answers = sweeps.predict(name, fresh, workspace=workspace, **hints)
        stated = np.array([answer.probabilities["patient"] for answer in answers])
        slope = LogisticRegression(C=1e9).fit(logit(stated)[:, None], is_patient).coef_[0, 0]
        card = client_of(workspace).get_model_version(name, "1").description
        return results.probabilities, stated.mean(), slope, [answer.label for answer in answers], card

    _, mean, slope, labels, card = promoted("plain", False)
    assert mean > 0.3 and slope > 1.5 and "assume a prevalence of 50%" in card
    told, mean, slope, calibrated_labels, card = promoted("calibrated", True)
    assert 0.8 < slope < 1.25 and mean == pytest.approx(0.1, abs=0.02)
    assert calibrated_labels == labels
    assert "10.0% of recordings are patient" in card and "cross-fitted" in card
    assert told.as_trained["intercept"].high < 0 < told.calibrated["intercept"].high
    assert told.calibrated["brier"].value < told.as_trained["brier"].value / 2
