"""Bad input ends with exit code 2 before any training, naming the setting and the fix."""

import pytest

from sweeps.spec.loading import recipes
from tests.sweeping import invoke, invoke_json, small_spec, write_spec

CNN = {"features": {"kind": "raw"}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trian": {}}, ["trian: no such setting", "Did you mean train?"]),
        ({"train": {"epoch": 3}}, ["train.epoch", "Did you mean epochs?"]),
        ({"train": {"augment": {"nose": 1}}}, ["train.augment.nose", "Did you mean noise?"]),
        ({"search": {"sampeler": "tpe"}}, ["search.sampeler", "Did you mean sampler?"]),
        ({"data": {"windows_seconds": 2}}, ["data.windows_seconds", "window_seconds?"]),
        ({"train": {"epochs": "many"}}, ["train.epochs", "many", "integer"]),
        ({"train": {"lr": {"choice": [0.1, -1]}}}, ["train.lr", "greater than 0"]),
        ({"data": {"overlap": {"choice": [0, 1]}}}, ["data.overlap"]),
        ({"data": {"resample_hz": {"choice": [64]}}}, ["data.resample_hz", "can be searched"]),
        ({"model": {"kind": "liner"}}, ["model.kind", "Did you mean linear?"]),
        ({"model": {"kind": "rect_cnn"}}, ["cannot take band_power", "raw, bands"]),
        ({"features": {"bands": ["alfa"]}}, ["features.bands", "alpha"]),
        ({"data": {"dataset": "adhd_children", "path": "nowhere"}}, ["data.path", "nowhere"]),
        (
            {"data": {"sfreq": 100}, "features": {"bands": {"subsets": ["beta", "gamma"]}}},
            ["features.bands: gamma (30-60 Hz) needs a rate above 120 Hz", "s001.edf has 100 Hz"],
        ),
        ({"model": {"kind": "rect_cnn", "kernels": "3x30"}, **CNN}, ["model.kernels", "3x30"]),
        (
            {"model": {"kind": "rect_cnn", "kernels": "3x3", "pooling": "4x1", "depth": {"int": [1, 9]}}, **CNN},
            ["model.depth"],
        ),
        ({"validation": {"folds": 11}}, ["validation.folds", "only 10 subjects", "at most 10"]),
        ({"validation": {"split": "clip"}}, ["data.clip_seconds"]),
        ({"data": {"window_seconds": 60}}, ["too short", "data.window_seconds"]),
        ({"data": {"channels": ["Fp1", "Oz"]}}, ["Oz", "data.channels"]),
        ({"data": {"positive": "ill"}}, ["data.positive", "control, patient"]),
        ({"resources": {"gpus": 64}}, ["resources.gpus", "no node"]),
        ({"search": {"metric": "event_f1"}}, ["search.metric", "continuous"]),
        ({"search": {"sampler": "forward"}}, ["search.sampler", "subsets"]),
        ({"search": {"start_from": "adhd-cn"}}, ["search.start_from", "adhd-cnn"]),
        ({"model": {"kind": "mine.py:Net"}}, ["mine.py", "no file"]),
    ],
)
def test_a_bad_spec_is_refused(tmp_path, workspace, changes, words):
    result = invoke("run", write_spec(tmp_path, small_spec(**changes)), "--dry-run", "--workspace", workspace)
    assert result.exit_code == 2
    assert [word for word in words if word not in result.stderr] == [], result.stderr
    assert not result.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "adhd-quik"], "Did you mean adhd-quick?"),
        (["run", "adhd-quick", "--dry-run"], "--data PATH"),
        (["run", "demo", "--set", "epochs"], "key=value"),
        (["run", "demo", "--set", "name=../up"], "cannot name a sweep"),
        (["results", "nothing"], "There is no sweep nothing"),
        (["promote", "nothing", "--as", "m"], "There is no sweep nothing"),
        (["predict", "nothing", "a.edf"], "No model nothing"),
        (["rollback", "nothing"], "No model nothing"),
    ],
)
def test_a_bad_command_is_refused(workspace, arguments, words):
    result = invoke(*arguments, "--workspace", workspace)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


def test_a_dry_run_counts_and_trains_nothing(tmp_path, workspace):
    spec = small_spec(features={"bands": {"subsets": ["theta", "alpha", "beta"]}}, data={"overlap": 0.5})
    found = invoke_json("run", write_spec(tmp_path, spec), "--dry-run", "--workspace", workspace)
    assert (found["subjects"], found["windows"], found["configurations"]) == (20, [220, 220], 7)
    assert sorted(subject for fold in found["test_subjects"] for subject in fold) == [f"s{n:03d}" for n in range(1, 21)]
    assert found["cache_bytes"] == 220 * 4 * 3 * 4
    assert found["estimated_hours"] > 0
    assert not (workspace / "sweeps").exists()


DATA = {
    "adhd": "adhd-children",
    "dementia-stft-paper": ".",
    "dementia-stft": "alzheimer-fsu",
    "artifact": "cued-artifacts",
    "seizure-clips": "siena-clips/manifest.csv",
}


@pytest.mark.parametrize("name", [name for name in recipes() if name.startswith(tuple(DATA))])
@pytest.mark.xdist_group("recipes")
def test_a_recipe_fits_its_real_data(name, real_data, tmp_path_factory):
    from infra.workspace import Workspace
    from sweeps.search.planning import check_sweep
    from sweeps.spec.loading import load

    folder = next(folder for prefix, folder in DATA.items() if name.startswith(prefix))
    workspace = Workspace(tmp_path_factory.getbasetemp() / "recipes")
    plan = check_sweep(load(name, data=real_data / folder), workspace).plan
    assert plan.spec.name == name
    assert plan.leaks == name.endswith("-paper") == ("Leaks subjects" in plan.spec.description)
    assert not any("Duplicates" in note for note in plan.cohort.notes)
