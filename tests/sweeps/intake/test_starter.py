"""What `init` writes, run from end to end, and the settings of `data` that a search may vary."""

from itertools import pairwise

import pytest
import yaml

import sweeps
from datamodules import Recording, Simulated
from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.datasets.simulated import CHANNELS
from datamodules.features import FEATURES
from sweeps.intake.candidates import Candidates
from sweeps.ledger.leaderboard import Leaderboard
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

    assert invoke("run", path, "--dry-run", "--workspace", workspace).exit_code == 0
    results = sweeps.run(path, workspace=workspace)
    kinds = [trial.params["model.kind"] for trial in results.trials]
    models = ["linear", "tangent", "linear", "forest", "linear", "power_net", "rect_cnn"]
    assert kinds == [*models, *["linear"] * 10, *["rect_cnn"] * 4]
    assert {trial.state for trial in results.trials} == {"complete"}
    best_of_kind = {}
    for trial in Leaderboard(ledger_of(workspace, "starter")).ranked():
        best_of_kind.setdefault(trial.config.features["kind"], trial.number)
    assert set(best_of_kind) == {"covariance", "spectrum", "markers", "connectivity", "bands"}
    assert results.members == list(best_of_kind.values())[:4]
    bands, kernels, depth = results.answers
    assert (bands.helps, bands.smallest, bands.effects) == (["alpha"], ["alpha"], results.band_effects)
    assert (set(kernels.effects), set(depth.effects)) == ({"1x3", "11x1"}, {"1", "3"})
    assert not {"model.filters", "model.c", "train.steps"} & set(results.importance)
    assert "significantly better with alpha." in invoke("results", "starter", "--workspace", workspace).stdout


def starter_for(people, seconds, channels=CHANNELS, sfreq=128, **data):
    """The sections that `init` would write for such a cohort, which has no files."""
    recordings = [
        CheckedRecording(
            id=str(at),
            recording=Recording(path=f"{at}.edf", subject=str(at), label="ab"[at % 2]),
            digest="",
            sfreq=sfreq,
            stop_seconds=seconds,
            segments=[(0, seconds)],
            amplitude_uv=20,
            original=at,
            person=str(at),
        )
        for at in range(people)
    ]
    labelling = {"task": "classify", "classes": ("a", "b"), "positive": "b", "background": None}
    cohort = Cohort(recordings=recordings, channels=channels, sfreq=sfreq, **labelling)
    lines = Candidates.of(cohort, {"window_seconds": 4} | data).learning_lines()
    return yaml.safe_load("\n".join(text for text, _ in lines))["model"]["choice"]


@pytest.mark.parametrize(("people", "seconds"), [(200, 300), (1000, 16), (1000, 120)])
def test_a_large_cohort_keeps_its_networks_and_they_see_all_of_it(people, seconds):
    *_, power_net, cnn = starter_for(people, seconds)
    assert (power_net["kind"], cnn["kind"]) == ("power_net", "rect_cnn")
    for network in (power_net, cnn):
        assert network["train"]["steps"] * 32 * network["data"]["window_seconds"] >= people * seconds


def test_a_huge_cohort_is_not_cached_in_five_bands():
    assert [model["features"]["kind"] for model in starter_for(2000, 600)[-2:]] == ["raw", "raw"]


def test_the_average_reference_is_only_for_enough_referential_channels_and_the_user_has_the_last_word():
    def cleaning(**cohort):
        return starter_for(40, 60, **cohort)[2].get("data")

    assert cleaning() == {"reference": "average", "reject_uv": "auto"}
    bipolar = [f"{first}-{second}" for first, second in pairwise(CHANNELS)]
    assert cleaning(channels=bipolar) == cleaning(channels=CHANNELS[:4]) == {"reject_uv": "auto"}
    assert cleaning(reference="recorded", reject_uv=100) is None


@pytest.mark.parametrize("sfreq", [20, 40, 64, 95])
def test_every_model_of_the_starter_fits_a_low_rate(sfreq):
    for features in filter(None, (model.get("features") for model in starter_for(40, 60, sfreq=sfreq))):
        assert max(FEATURES[features["kind"]](**features).highest_hz().values()) < sfreq / 2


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
