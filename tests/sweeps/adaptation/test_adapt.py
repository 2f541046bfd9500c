"""`adapt`, at sites whose amplifiers have another gain. One set of models is trained for all the tests."""

import shutil

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

import sweeps
from datamodules.simulation.edf import write_edf
from tests.sweeping import client_of, invoke, invoke_json, run_in_process, small_spec

CHANNELS, RATE = ["C3", "C4", "O1", "O2"], 64
NAMES = ("control", "patient")


def site(folder, seed, gain=1.0, people=20, effect=1.0, label=lambda strength: NAMES[strength > 0.5]):
    """Each person has a 10 Hz rhythm of some strength. Returns the manifest, and the labels in its order."""
    generator, rows, labels = np.random.default_rng(seed), ["path,subject,label"], []
    folder.mkdir()
    for person in range(people):
        strength = 0.7 * (person % 2) + generator.uniform(0, 0.3)
        rhythm = effect * 8 * strength * np.sin(2 * np.pi * 10 * np.arange(8 * RATE) / RATE + person)
        signal = gain * (generator.normal(0, 5, (len(CHANNELS), 8 * RATE)) + rhythm)
        write_edf(folder / f"{folder.name}{person}.edf", signal, CHANNELS, RATE)
        labels.append(label(strength))
        rows.append(f"{folder.name}{person}.edf,{folder.name}{person},{labels[-1]}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder / "manifest.csv", labels


def score(strength, offset=0):
    return round(100 * strength + offset, 1)


@pytest.fixture(scope="module")
def trained(tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("trained")
    workspace = folder / "workspace"
    workspace.mkdir()
    shutil.copy(empty_store, workspace)
    data = {"dataset": "manifest", "path": str(site(folder / "home", 0)[0]), "window_seconds": 2}
    scores = data | {"path": str(site(folder / "scores", 0, label=score)[0]), "task": "regress"}
    alpha = {"kind": "band_power", "bands": "alpha"}
    tangent = {"kind": "tangent", "features": {"kind": "covariance", "bands": "alpha", "pool": "recording"}}
    specs = {
        "m": {"data": data, "model": {"choice": [{"kind": "linear"}, tangent]}, "search": {"ensemble": 2}},
        "unscaled": {"data": data, "train": {"scaling": "none"}},
        "scores": {"data": scores},
    }
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        for name, sections in specs.items():
            sweeps.run(small_spec(name=name, features=alpha, validation={"folds": 2}, **sections), workspace=workspace)
            sweeps.promote(name, name, force=True, workspace=workspace)
    return folder


@pytest.fixture
def workspace(trained, tmp_path):
    return shutil.copytree(trained / "workspace", tmp_path / "workspace")


def accuracy(model, manifest, labels, workspace):
    return balanced_accuracy_score(labels, [one.label for one in sweeps.predict(model, manifest, workspace=workspace)])


def test_with_labels_it_repairs_the_decisions_and_records_where_it_came_from(workspace, tmp_path):
    (away, _), later = site(tmp_path / "away", 1, gain=4), site(tmp_path / "later", 2, gain=4)
    before = sweeps.evaluate("m", away, workspace=workspace)
    assert before.metrics["specificity"].value == 0 and "eegsweep adapt" in before.suggestion

    done = invoke_json("adapt", "m", away, "--as", "there", "--workspace", workspace)
    assert (done["model"], done["version"], done["alias"], done["origin"]) == ("there", 1, "champion", "m/1")
    for name, found in before.metrics.items():
        assert done["unadapted"][name] == pytest.approx(found.model_dump(), nan_ok=True)
    assert done["metrics"]["balanced_accuracy"]["value"] > 0.9
    assert accuracy("there", *later, workspace) > 0.9 and accuracy("m", *later, workspace) == 0.5

    after = sweeps.evaluate("there", later[0], workspace=workspace)
    assert after.suggestion is None and after.expected["auroc"].value == done["metrics"]["auroc"]["value"]
    version = client_of(workspace).get_model_version("there", "1")
    assert version.tags["eegsweep.adapted_from"] == "m/1"
    assert "A copy of m/1, adapted to manifest.csv: 20 subjects" in version.description
    assert "of the sweep m: tangent" in version.description


def test_without_labels_it_standardises_and_evaluate_refuses_those_recordings(trained, workspace, tmp_path):
    away, later = site(tmp_path / "away", 1, gain=4)[0], site(tmp_path / "later", 2, gain=4)
    loose = shutil.copytree(away.parent, tmp_path / "loose", ignore=shutil.ignore_patterns("*.csv"))
    done = sweeps.adapt("m", loose, "there", workspace=workspace)
    assert (done.metrics, done.fitted) == (None, ["input statistics"]) and "similar mix of classes" in done.warnings[0]
    assert accuracy("there", *later, workspace) > 0.9
    for seen in (away, trained / "home" / "manifest.csv"):
        with pytest.raises(sweeps.Refused, match=r"20 of 20 recordings(.|\n)*trained or adapted on"):
            sweeps.evaluate("there", seen, workspace=workspace)

    away.write_text("\n".join(row.rpartition(",")[0] for row in away.read_text().splitlines()))
    shown = invoke("adapt", "m", away, "--as", "there", "--skip-bad-files", "--workspace", workspace).stdout
    assert "Fitted to this site without labels: input statistics" in shown and "there/2 as challenger" in shown
    first, second = (sweeps.predict(f"there/{at}", later[0], workspace=workspace)[0] for at in (1, 2))
    assert first.probabilities == pytest.approx(second.probabilities, abs=1e-4)


@pytest.mark.cluster
def test_a_model_without_input_statistics_gets_a_threshold_or_a_refusal(workspace, tmp_path):
    away, later = site(tmp_path / "away", 1, gain=4)[0], site(tmp_path / "later", 2, gain=4)
    with pytest.raises(sweeps.Refused, match="nothing can be fitted without labels"):
        sweeps.adapt("unscaled", away, "there", labels=False, workspace=workspace)
    assert sweeps.adapt("unscaled", away, "there", workspace=workspace).fitted == ["threshold", "calibration"]
    assert accuracy("there", *later, workspace) > 0.9


@pytest.mark.cluster
def test_what_does_not_help_is_not_kept(workspace, tmp_path):
    """Four controls among sixteen patients: their statistics would move the decision into the patients."""
    away, _ = site(tmp_path / "away", 1, people=32)
    header, *rows = away.read_text().splitlines()
    away.write_text("\n".join([header, *rows[0:8:2], *rows[1::2]]))
    done = sweeps.adapt("m", away, "there", workspace=workspace)
    assert not {"input statistics", "threshold"} & set(done.fitted)
    assert done.metrics["balanced_accuracy"].value == done.unadapted["balanced_accuracy"].value == 1


@pytest.mark.cluster
def test_where_there_is_nothing_to_learn_the_cross_fitted_score_says_so(workspace, tmp_path):
    done = sweeps.adapt("m", site(tmp_path / "away", 1, gain=4, effect=0)[0], "there", workspace=workspace)
    assert done.metrics["balanced_accuracy"].low < 0.5 and "not significantly better than chance" in done.warnings[-1]


def test_a_regression_gets_the_sites_offset_and_a_new_interval(workspace, tmp_path):
    shifted = {"gain": 4, "label": lambda strength: score(strength, 200)}
    away, (later, labels) = site(tmp_path / "away", 1, **shifted)[0], site(tmp_path / "later", 2, **shifted)
    done = sweeps.adapt("scores", away, "there", workspace=workspace)
    assert "offset" in done.fitted and done.unadapted["r2"].value < 0 < 0.8 < done.metrics["r2"].value
    answers = sweeps.predict("there", later, workspace=workspace)
    assert np.mean([one.low <= label <= one.high for one, label in zip(answers, labels, strict=True)]) >= 0.75
    assert answers[0].high - answers[0].low < 60
    assert (
        "distribution of the label" in sweeps.adapt("scores", away, "b", labels=False, workspace=workspace).warnings[0]
    )


def test_too_few_people_and_training_recordings_are_refused_and_nothing_is_registered(trained, workspace, tmp_path):
    few, _ = site(tmp_path / "few", 1, people=5)
    for data, labels, message in [
        (few, True, "at least 3 subjects with each label for its cross-validation, and the cohort has 2 with patient"),
        ({"dataset": "manifest", "path": few}, False, "The cohort has 5 subjects"),
        (few.with_name("few0.edf"), True, "is not a cohort"),
        (trained / "home" / "manifest.csv", True, "cannot be used to adapt this model"),
    ]:
        with pytest.raises(sweeps.Refused, match=message):
            sweeps.adapt("m", data, "there", labels=labels, workspace=workspace)
    assert "there" not in [model.name for model in client_of(workspace).search_registered_models()]
