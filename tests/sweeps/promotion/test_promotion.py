import json

import numpy as np
import pytest
from scipy.signal import resample_poly

import sweeps
from datamodules.readers import open_signal
from sweeps.ledger.fits import Fit
from tests.formats import save_as
from tests.sweeping import client_of, invoke, invoke_json, ledger_of, small_spec, write_spec

pytestmark = pytest.mark.usefixtures("without_ray")


def recordings(workspace):
    return sorted(workspace.glob("simulated/*/*.edf"))


def aliases(workspace):
    return {alias: int(number) for alias, number in client_of(workspace).get_registered_model("m").aliases.items()}


def test_a_version_takes_champion_only_by_beating_it_and_rollback_undoes_that(workspace):
    sweeps.run(small_spec(data={"subjects": 40}), workspace=workspace)
    weak = sweeps.promote("small", "m", trial=0, force=True, workspace=workspace)
    strong = sweeps.promote("small", "m", workspace=workspace)
    again = sweeps.promote("small", "m", workspace=workspace)
    assert [one.alias for one in (weak, strong, again)] == ["champion", "champion", "challenger"]
    assert aliases(workspace) == {"champion": 2, "challenger": 3}

    forced, earned = (client_of(workspace).get_model_version("m", number) for number in "12")
    assert (forced.tags["eegsweep.forced"], earned.tags["eegsweep.forced"]) == ("true", "false")
    assert "chance" in forced.tags["eegsweep.overridden"]
    assert all(f"## {part}" in earned.description for part in ("Data", "Estimate", "Audit", "Expected input", "Limits"))

    test = invoke_json("compare", "m/2", "m/1", "--workspace", workspace)
    assert (test["subjects"], test["difference"]["low"] > 0, test["better"]) == (40, True, "m/2")
    assert invoke_json("compare", "small", "m", "--workspace", workspace)["difference"]["value"] == 0

    assert invoke("rollback", "m", "--workspace", workspace).exit_code == 0
    assert aliases(workspace) == {"champion": 1, "challenger": 2}
    assert invoke("rollback", "m", "--workspace", workspace).exit_code == 2
    file = recordings(workspace)[1]
    by_name = {
        name: sweeps.predict(name, file, workspace=workspace)[0].probabilities for name in ("m", "m/1", "m@challenger")
    }
    assert by_name["m"] == by_name["m/1"] != by_name["m@challenger"]


def test_sweeps_that_share_no_subjects_are_not_compared(workspace):
    sweeps.run(small_spec(), workspace=workspace)
    folder = recordings(workspace)[0].parent
    (folder / "other.csv").write_text((folder / "manifest.csv").read_text().replace(",s0", ",x0"))
    sweeps.run(
        small_spec(name="b", data={"dataset": "manifest", "path": str(folder / "other.csv")}), workspace=workspace
    )
    result = invoke("compare", "small", "b", "--workspace", workspace)
    assert (result.exit_code, "share no subjects" in result.stderr) == (2, True)


def test_one_signal_in_five_formats_gives_the_same_features_and_the_same_prediction(workspace, tmp_path):
    from datamodules.preparation.streaming import Streamer
    from datamodules.records import ReadHints, Recording

    spec = small_spec(
        data={"n_channels": 14, "effect": 1, "window_seconds": 6},
        features={"kind": "covariance", "bands": ["alpha", "beta"]},
    )
    sweeps.run(spec, workspace=workspace)
    sweeps.promote("small", "m", force=True, workspace=workspace)
    original = recordings(workspace)[1]
    signal = open_signal(original)
    data, names = signal.read(range(14), 0, signal.samples).astype(float), list(signal.channels)
    old = [{"T7": "T3", "T8": "T4"}.get(name, name) for name in names]
    files = [
        save_as(
            "bdf",
            tmp_path / "a",
            resample_poly(data, 2, 1, axis=1, padtype="antireflect")[::-1],
            [f"EEG {n}-Ref" for n in old[::-1]],
            256,
        ),
        save_as(
            "brainvision",
            tmp_path / "b",
            resample_poly(data, 125, 32, axis=1, padtype="antireflect"),
            [n.upper() for n in old],
            500,
        ),
        save_as("eeglab", tmp_path / "c", np.roll(data, 3, axis=0), list(np.roll(names, 3)), 128),
        save_as(
            "fif",
            tmp_path / "d",
            resample_poly(data, 25, 16, axis=1, padtype="antireflect"),
            [n.ljust(4, ".") for n in names],
            200,
        ),
        save_as("npy", tmp_path / "e", data / 1000, names, 128),
    ]
    hints = {"sfreq": 128, "channel_names": names, "unit": "mV"}
    ledger = ledger_of(workspace)

    def features(path):
        recording = Recording(path=path, subject="")
        streamer = Streamer(open_signal(path, ReadHints(**hints)), recording)
        (store,) = streamer.stream(ledger.plan.pipeline(ledger.trials[0].config))
        return store.gather(np.arange(len(store))).numpy()

    expected, *answers = sweeps.predict("m", [original, *files], workspace=workspace, **hints)
    assert [answer.file for answer in answers] == list(map(str, files))
    for file, answer in zip(files, answers, strict=True):
        np.testing.assert_allclose(features(file), features(original), atol=0.05)
        assert answer.probabilities == pytest.approx(expected.probabilities, abs=0.005)
        # The hints are for the array alone. Each other file says that its header won.
        assert all(file.name in warning and "was not used" in warning for warning in answer.warnings)
        assert bool(answer.warnings) == (file.suffix != ".npy")

    (wrong,) = sweeps.predict("m", files[-1], workspace=workspace, **hints | {"unit": "uV"})
    assert "far from the training data" in " ".join(wrong.warnings)
    with pytest.raises(sweeps.Refused, match="missing the channels T7, T8"):
        sweeps.predict("m", save_as("edf", tmp_path / "f", data[:12], names[:12], 128), workspace=workspace)


def test_a_promoted_model_computes_what_training_did(workspace):
    """The same weights, through the cache and through a stream, give the same probabilities."""
    from datamodules.serving.labelled import LabelledWindows
    from infra.tracking import Store
    from infra.workspace import Workspace
    from sweeps.inference.fetching import fetch_bundle
    from sweeps.inference.network import Network, predict_windows

    data = {"notch_hz": 50, "passband_hz": [1, 45], "reference": "average", "resample_hz": 100, "overlap": 0.5}
    spec = small_spec(data=data, features={"kind": "bands", "bands": ["alpha", "beta"]}, model={"kind": "eegnet"})
    sweeps.run(spec, overrides={"train.epochs": 2}, workspace=workspace)
    sweeps.promote("small", "m", force=True, workspace=workspace)
    network = Network(fetch_bundle(Store.of(Workspace(workspace)), "m")[1], 0)
    store = LabelledWindows(ledger_of(workspace).plan.cohort, network.pipeline, workspace / "cache", None).store
    trained = predict_windows(network.module, store, np.flatnonzero(store.recording == 0), "cpu").mean(axis=0)
    (answer,) = sweeps.predict("m", recordings(workspace)[0], workspace=workspace)
    assert list(answer.probabilities.values()) == pytest.approx(trained, abs=1e-6)


def test_an_average_of_the_best_trials_is_promoted_as_one_model(workspace):
    features = {"kind": {"choice": ["band_power", "covariance"]}, "bands": {"choice": ["beta", "theta"]}}
    results = sweeps.run(small_spec(features=features, search={"ensemble": 2}), workspace=workspace)
    assert sweeps.promote("small", "team", workspace=workspace).trials == results.members
    alone = []
    for number in results.members:
        sweeps.promote("small", f"m{number}", trial=number, workspace=workspace)
        alone.append(
            sweeps.predict(f"m{number}", recordings(workspace)[0], workspace=workspace)[0].probabilities["patient"]
        )
    (team,) = sweeps.predict("team", recordings(workspace)[0], workspace=workspace)
    assert alone[0] != alone[1]
    assert team.probabilities["patient"] == pytest.approx(np.mean(alone))


@pytest.mark.filterwarnings("error:.*input example")
def test_the_card_of_an_average_asks_for_its_longest_window(workspace):
    data = {"window_seconds": {"choice": [2, 4]}}
    sweeps.run(small_spec(data=data, features={"bands": "beta"}, search={"ensemble": 2}), workspace=workspace)
    sweeps.promote("small", "m", workspace=workspace)
    card = client_of(workspace).get_model_version("m", 1).description
    assert "at least 4 s" in card
    assert "averages the probabilities" in card


def test_one_trial_of_a_sweep_that_averages_is_corrected_as_a_single_winner_would_be(workspace):
    bands = {"subsets": ["delta", "theta", "alpha", "gamma"], "max": 2}
    spec = small_spec(data={"effect": 0}, features={"bands": bands})
    single = sweeps.run(spec, workspace=workspace)
    team = sweeps.run(spec, overrides={"name": "team", "search.ensemble": 3}, workspace=workspace)
    promoted = sweeps.promote("team", "m", trial=team.best, force=True, workspace=workspace)
    assert promoted.estimate.value == pytest.approx(single.estimate.value)
    assert team.estimate.value != pytest.approx(single.estimate.value)


OWN_MODEL = """
import torch
from sizes import HIDDEN

class Net(torch.nn.Module):
    def __init__(self, n_chans, n_outputs, kernel):
        super().__init__()
        self.filters, self.head = torch.nn.Conv1d(n_chans, HIDDEN, kernel), torch.nn.Linear(HIDDEN, n_outputs)

    def forward(self, x):
        return self.head(self.filters(x).square().mean(-1).log())
"""
OWN_DATA = """
from datamodules import EEGDataModule, Recording

class Thirds(EEGDataModule):
    def recordings(self):
        files = sorted(self.settings.path.glob("*.edf"))
        return [Recording(path=f, subject=f.stem, label="abc"[at % 3]) for at, f in enumerate(files)]
"""


def test_the_users_own_model_and_dataset_are_swept_and_travel_with_the_promoted_model(workspace, tmp_path):
    sweeps.run(small_spec(name="source"), workspace=workspace)
    code = {"net.py": OWN_MODEL, "sizes.py": "HIDDEN = 4\n", "mine.py": OWN_DATA}
    for name, text in code.items():
        (tmp_path / name).write_text(text)
    spec = small_spec(
        data={"dataset": "mine.py:Thirds", "path": str(recordings(workspace)[0].parent)},
        features={"kind": "raw"},
        model={"kind": "net.py:Net", "kernel": {"choice": [3, 5]}},
        train={"epochs": 1},
    )
    assert [t.state for t in sweeps.run(write_spec(tmp_path, spec), workspace=workspace).trials] == ["complete"] * 2
    (tmp_path / "sizes.py").write_text("HIDDEN = 5\n")
    with pytest.raises(sweeps.Refused, match=r"sizes\.py was edited"):
        sweeps.run(tmp_path / "small.yaml", workspace=workspace)
    for name in code:
        (tmp_path / name).unlink()
    sweeps.promote("small", "m", force=True, workspace=workspace)
    (answer,) = sweeps.predict("m", recordings(workspace)[0], workspace=workspace)
    assert list(answer.probabilities) == ["a", "b", "c"]
    ledger = ledger_of(workspace)
    assert {"p_a", "p_b", "p_c"} <= set(ledger.predictions(ledger.trials[0].key, [Fit(0)]))


def test_a_newer_model_is_refused(workspace):
    sweeps.run(small_spec(), workspace=workspace)
    sweeps.promote("small", "m", workspace=workspace)
    (description,) = workspace.rglob("model.json")
    description.write_text(json.dumps(json.loads(description.read_text()) | {"format": 99}))
    with pytest.raises(sweeps.Refused, match=r"format 99.*Upgrade eegsweep"):
        sweeps.predict("m", recordings(workspace)[0], workspace=workspace)


def test_names_in_file_headers_reach_nothing_that_is_stored_or_printed(workspace, tmp_path):
    spec = small_spec(data={"path": str(tmp_path / "eeg")})
    invoke("run", write_spec(tmp_path, spec), "--dry-run", "--workspace", workspace)
    for file in (tmp_path / "eeg").glob("*.edf"):
        content = file.read_bytes()
        file.write_bytes(content[:8] + b"X F 02-AUG-1951 Secretname".ljust(80) + content[88:])
    commands = (
        ["run", tmp_path / "small.yaml"],
        ["promote", "small", "--as", "m"],
        ["predict", "m", file],
        ["report", "small"],
    )
    results = [invoke(*command, "--workspace", workspace) for command in commands]
    assert [result.exit_code for result in results] == [0] * 4
    stored = b"".join(path.read_bytes() for path in workspace.rglob("*") if path.is_file())
    for secret in ("Secretname", "AUG-1951", "1951-08"):
        assert secret.encode() not in stored
        assert not any(secret in result.output for result in results)
