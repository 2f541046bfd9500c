"""What `init` writes, run from end to end, and the settings of `data` that a search may vary."""

import pytest
import yaml

import sweeps
from datamodules import Simulated
from tests.sweeping import invoke, ledger_of, small_spec


def test_the_starter_names_the_planted_band_and_not_the_hum(tmp_path, workspace, without_ray):
    cohort = Simulated(path=tmp_path / "eeg", subjects=24, seconds=8, n_channels=3, band="alpha", mains_effect=5)
    cohort.prepare_data()
    path = tmp_path / "starter.yaml"
    assert invoke("init", tmp_path / "eeg" / "manifest.csv", "--output", path, "--workspace", workspace).exit_code == 0
    spec = yaml.safe_load(path.read_text())
    for network in spec["model"]["choice"][-2:]:
        network["train"]["steps"] = 2
    spec["validation"]["folds"] = 2
    path.write_text(yaml.safe_dump(spec))

    results = sweeps.run(path, workspace=workspace)
    kinds = [trial.params["model.kind"] for trial in results.trials]
    models = ["linear", "tangent", "forest", "linear", "tangent", "power_net", "rect_cnn"]
    assert kinds == [*models, *["linear"] * 10, *["rect_cnn"] * 4]
    assert {trial.state for trial in results.trials} == {"complete"} and len(results.members) == 7
    bands, kernels, depth = results.answers
    assert (bands.helps, bands.smallest, bands.effects) == (["alpha"], ["alpha"], results.band_effects)
    assert (set(kernels.effects), set(depth.effects)) == ({"1x3", "11x1"}, {"1", "3"})
    assert not {"model.filters", "model.c", "train.steps"} & set(results.importance)
    assert "Helps: alpha." in invoke("results", "starter", "--workspace", workspace).stdout


def test_a_searched_notch_reaches_the_signal(workspace, without_ray):
    hum = {"effect": 0, "mains_effect": 10, "notch_hz": {"choice": [None, 50]}}
    results = sweeps.run(small_spec(data=hum, features={"bands": ["48-52"]}), workspace=workspace)
    with_hum, without = (trial.score for trial in results.trials)
    assert with_hum == 1 and without < 0.8


def test_every_limit_of_rejection_scores_the_same_people(workspace, without_ray):
    cleaning = {"reject_uv": {"choice": [None, 1]}, "reference": {"choice": ["average"]}}
    cleaning["passband_hz"] = {"choice": [[1, 40]]}
    sweeps.run(small_spec(data=cleaning, features={"bands": ["beta"]}), workspace=workspace)
    ledger = ledger_of(workspace)
    everything, strict = (ledger.predictions(trial.key) for trial in ledger.trials.values())
    assert (len(everything), len(strict)) == (120, 20)
    assert set(strict["subject"]) == set(everything["subject"])
    conditioning = ledger.plan.pipeline(ledger.trials[1].config).conditioning
    assert (conditioning.average, conditioning.passband_hz) == (True, (1, 40))


def test_tangent_is_refused_other_features_before_any_trial(workspace):
    with pytest.raises(sweeps.Refused, match="It can take: covariance"):
        sweeps.run(small_spec(model={"kind": "tangent"}), workspace=workspace)
