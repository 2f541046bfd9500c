"""The course of a sweep: samplers, pruning, resuming, and what is locked away."""

import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from optuna.samplers import TPESampler

import sweeps
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from tests.formats import save_as
from tests.sweeping import invoke, ledger_of, run_in_process, runs_of, small_spec, write_spec

pytestmark = pytest.mark.usefixtures("without_ray")
BANDS = ["delta", "theta", "alpha", "beta", "gamma"]
TPE = {"features": {"bands": {"subsets": BANDS}}, "model": {"kind": "linear", "c": {"log": [1e-3, 10]}}}
NETWORK = {"kind": "eegnet"}


def splits(ledger, number=0):
    key = ledger.trials[number].key
    return [ledger.info(key, Fit(fold)).split for fold in ledger.folds(key)]


def test_labels_that_depend_only_on_who_the_subject_is_score_at_chance_unless_the_split_leaks(workspace):
    data = {"subjects": 80, "seconds": 40, "effect": 0, "fingerprint": 2, "n_channels": 8}
    spec = small_spec(data=data, features={"bands": BANDS}, model={"kind": "forest", "trees": 30})
    by_subject = sweeps.run(spec, workspace=workspace)
    leaking = sweeps.run(spec, overrides={"name": "leaking", "validation.split": "window"}, workspace=workspace)
    assert by_subject.trials[0].score == pytest.approx(0.5, abs=0.15)
    assert leaking.trials[0].score > 0.9
    assert (by_subject.leaks_subjects, leaking.leaks_subjects) == (False, True)
    assert "LEAKS SUBJECTS" in invoke("results", "leaking", "--workspace", workspace).stdout
    assert "leaks subjects" in runs_of(workspace, "trial", "leaking")[0].info.run_name
    with pytest.raises(sweeps.Refused, match="not significantly better than chance"):
        sweeps.promote("small", "m", workspace=workspace)
    with pytest.raises(sweeps.Refused, match="leaks subjects"):
        sweeps.promote("leaking", "m", workspace=workspace)


def test_a_sweep_with_no_effect_is_not_promoted_however_good_its_best_trial_looks(workspace, tmp_path):
    spec = small_spec(data={"effect": 0, "subjects": 30}, features={"bands": {"subsets": BANDS}})
    results = sweeps.run(spec, workspace=workspace)
    assert results.trials[results.best].score > results.estimate.value
    assert invoke("promote", "small", "--as", "m", "--workspace", workspace).exit_code == 2
    shown = invoke("run", write_spec(tmp_path, spec), "--workspace", workspace)
    assert f"own auroc of {results.winner_score:.3f} is likely to be optimistic" in shown.stdout
    assert f"select it from {len(results.trials)} trials" in shown.stdout
    advice = shown.stderr
    assert ("not significantly better than chance" in advice, "eegsweep promote" in advice) == (True, False)


def test_labels_that_differ_only_in_case_are_refused_with_the_way_to_merge_them(workspace):
    with pytest.raises(sweeps.Refused, match=r"differ only in case.*data.labels=\{Control: control\}"):
        sweeps.run(small_spec(data={"labels": {"patient": "Control"}}), workspace=workspace)


def test_a_class_that_loses_every_window_names_the_setting_that_dropped_them(workspace):
    with pytest.raises(sweeps.Failed, match=r"no window of control to train on. data.reject_uv dropped 60 of 60"):
        sweeps.run(small_spec(data={"reject_uv": 0.001}), workspace=workspace)


def test_a_grid_trains_equal_configurations_once(workspace):
    bands = {"choice": [["beta", "theta"], ["theta", "beta"], "alpha", ["alpha"], [{"alpha": [8, 12]}]]}
    assert len(sweeps.run(small_spec(features={"bands": bands}), workspace=workspace).trials) == 2


@pytest.mark.parametrize("sampler", ["tpe", "random"])
def test_a_sampler_uses_up_a_small_space_without_repeats(workspace, sampler):
    spec = small_spec(features={"bands": {"subsets": BANDS[:3]}}, search={"sampler": sampler, "trials": 50})
    trials = sweeps.run(spec, workspace=workspace).trials
    assert len({tuple(trial.params["features.bands"]) for trial in trials}) == len(trials) == 7


def test_a_forward_search_starts_from_the_best_band_and_adds_one_at_a_time(workspace):
    spec = small_spec(features={"bands": {"subsets": ["theta", "alpha", "beta"]}}, search={"sampler": "forward"})
    results = sweeps.run(spec, workspace=workspace)
    sets = [trial.params["features.bands"] for trial in results.trials]
    assert list(map(len, sets)) == [1, 1, 1, 2, 2, 3]
    assert all("beta" in bands for bands in sets[3:])
    assert max(results.band_effects, key=lambda band: results.band_effects[band].value) == "beta"


def test_one_sweep_searches_across_architectures_and_passes_over_pairs_that_cannot_work(workspace):
    spec = small_spec(
        model={"choice": [{"kind": "linear"}, {"kind": "eegnet", "train": {"epochs": 1}}]},
        features={"choice": [{"kind": "covariance"}, {"kind": "raw"}]},
    )
    trials = sweeps.run(spec, workspace=workspace).trials
    assert [(t.params["model.kind"], t.params["features.kind"], t.state) for t in trials] == [
        ("linear", "covariance", "complete"),
        ("eegnet", "raw", "complete"),
    ]


def test_the_same_command_trains_nothing_and_more_trials_extend(workspace, without_ray):
    spec = small_spec(**TPE, search={"sampler": "tpe", "trials": 3})
    first = sweeps.run(spec, workspace=workspace)
    assert sweeps.run(spec, workspace=workspace) == first
    longer = sweeps.run(spec, overrides={"search.trials": 6}, workspace=workspace)
    assert [trial.params for trial in longer.trials[:3]] == [trial.params for trial in first.trials]
    assert len({order.key for order in without_ray}) == len(without_ray) == len(runs_of(workspace, "trial")) == 6


def test_a_changed_spec_is_refused_showing_what_changed(workspace):
    sweeps.run(small_spec(), workspace=workspace)
    with pytest.raises(sweeps.Refused, match=r"(?s)seed: 0 -> 1.*validation.folds: 3 -> 4.*--set name="):
        sweeps.run(small_spec(seed=1, validation={"folds": 4}), workspace=workspace)


def test_pruned_trials_keep_their_folds_never_win_and_are_told_to_optuna(workspace):
    bands = {"choice": ["beta", "delta", "theta", "alpha", "gamma"]}
    spec = small_spec(data={"subjects": 60}, features={"bands": bands}, validation={"folds": 5}, search={"prune": True})
    sweeps.run(
        spec, overrides={"search.trials": 5, "search.hours": 1e-9}, workspace=workspace
    )  # Stops after the leader.
    assert len(Leaderboard(ledger_of(workspace)).ranked()) == 1
    results = sweeps.run(spec, workspace=workspace)
    pruned = [trial for trial in results.trials if trial.state == "pruned"]
    assert results.best == 0
    assert len(pruned) == 3
    assert all(2 <= trial.folds_done < 5 for trial in pruned)
    assert len(runs_of(workspace, "fold")) == sum(trial.folds_done for trial in results.trials)
    assert [trial.state.name for trial in ledger_of(workspace).study.trials].count("PRUNED") == 3
    with pytest.raises(sweeps.Refused, match="is pruned"):
        sweeps.promote("small", "m", trial=pruned[0].number, workspace=workspace)


@pytest.mark.parametrize(
    ("search", "folds_per_job"),
    [
        ({"trials": 1, "prune": True}, [1, 1, 1]),
        ({"prune": False}, [3, 3, 3, 3, 1, 1, 1]),
        ({"prune": True}, [3, 3, 3, 3, 3]),
    ],
)
def test_the_last_trial_shares_out_its_folds_unless_their_order_could_change_its_pruning(
    workspace, monkeypatch, search, folds_per_job
):
    ran = run_in_process(monkeypatch, slots=2)
    results = sweeps.run(small_spec(features={"bands": {"choice": BANDS}}, search=search), workspace=workspace)
    assert [len(order.fits) for order in ran] == folds_per_job
    assert results.trials[results.best].folds_done == 3


def test_a_repeatable_search_ends_alike_in_whatever_order_its_folds_come_back(workspace, monkeypatch):
    search, outcomes, orders = {"sampler": "tpe", "trials": 8, "prune": True}, [], []
    for seed in (1, 2):
        run_in_process(monkeypatch, slots=2, seed=seed)
        spec = small_spec(name=f"order-{seed}", features={"bands": {"subsets": BANDS}}, search=search)
        results = sweeps.run(spec, workspace=workspace)
        outcomes.append([(trial.params, trial.state, trial.score) for trial in results.trials])
        trials = ledger_of(workspace, spec["name"]).trials.values()
        orders.append([trial.number for trial in sorted(trials, key=lambda trial: trial.ended_at)])
    assert orders[0] != orders[1]
    assert outcomes[0] == outcomes[1]


def test_contrasts_go_on_by_tpe_where_more_trials_are_asked_for(workspace, monkeypatch):
    asked, sample = [], TPESampler.infer_relative_search_space
    monkeypatch.setattr(TPESampler, "infer_relative_search_space", lambda *given: asked.append(1) or sample(*given))
    model, search = {"kind": "linear", "c": {"log": [0.01, 10]}}, {"sampler": "contrasts", "trials": 6}
    assert len(sweeps.run(small_spec(model=model, search=search), workspace=workspace).trials) == 6
    assert asked


def test_a_sweep_starts_from_an_earlier_sweeps_best(workspace):
    sweeps.run(small_spec(model={"kind": "linear", "c": 0.3}), workspace=workspace)
    spec = small_spec(name="next", **TPE, search={"sampler": "tpe", "trials": 1, "start_from": "small"})
    assert sweeps.run(spec, workspace=workspace).trials[0].params == {"features.bands": ["beta"], "model.c": 0.3}
    shutil.rmtree(workspace / "sweeps" / "small")
    longer = sweeps.run(spec, overrides={"search.trials": 11}, workspace=workspace)
    assert len(longer.trials) == 11
    assert "The estimate corrects only part of the bias" in longer.notes[-1]


def test_validation_subjects_are_set_aside_only_where_something_is_fitted_on_them(workspace):
    model = NETWORK | {"train": {"epochs": 2, "patience": {"choice": [None, 1]}}}
    sweeps.run(small_spec(features={"kind": "raw"}, model=model), workspace=workspace)
    plain, stopping = (splits(ledger_of(workspace), number) for number in (0, 1))
    assert [split["test"] for split in plain] == [split["test"] for split in stopping]
    assert not any(split["validation"] for split in plain)
    for split in stopping:
        assert split["validation"]
        assert len({*split["train"], *split["validation"], *split["test"]}) == sum(map(len, split.values())) == 20


def test_nothing_fitted_depends_on_a_test_subject(workspace, tmp_path):
    """Scaling, early stopping and the threshold: one test subject's signal must not move another's predictions."""
    from datamodules.datasets.simulated import Simulated, SimulatedSettings

    for seed in (0, 1):
        Simulated(
            SimulatedSettings(dataset="simulated", path=tmp_path / str(seed), subjects=16, seconds=8, seed=seed)
        ).prepare_data()
    spec = small_spec(
        data={"dataset": "manifest", "path": str(tmp_path / "0" / "manifest.csv"), "window_seconds": 2},
        features={"kind": "raw"},
        model=NETWORK,
        train={"epochs": 3, "patience": 1},
        decision={"threshold": "auto"},
    )
    sweeps.run(spec, workspace=workspace)
    changed = splits(ledger_of(workspace))[0]["test"][0]
    shutil.copy(tmp_path / "1" / f"{changed}.edf", tmp_path / "0")
    sweeps.run(spec | {"name": "changed"}, workspace=workspace)
    before, after = (
        (ledger := ledger_of(workspace, name)).predictions(ledger.trials[0].key, [Fit(0)])
        for name in ("small", "changed")
    )
    others = before["subject"] != changed
    assert before[others].equals(after[others])
    assert not before.equals(after)


def test_a_holdout_is_in_no_fold_and_every_opening_is_recorded(workspace):
    spec = small_spec(features={"bands": {"choice": ["theta", "beta"]}}, validation={"holdout": 0.3})
    assert sweeps.run(spec, overrides={"search.hours": 1e-9}, workspace=workspace).holdout_openings == 0
    sweeps.run(spec, overrides={"search.trials": 1}, workspace=workspace)
    results = sweeps.run(spec, workspace=workspace)
    ledger = ledger_of(workspace)
    locked = set(ledger.info(Leaderboard(ledger).best().key, Fit("holdout")).split["test"])
    assert len(locked) == 6
    assert not any(locked & set(side) for split in splits(ledger) for side in split.values())
    assert (results.estimate.method, results.holdout_openings) == ("holdout", 2)
    assert sweeps.run(spec, workspace=workspace).holdout_openings == 2
    assert "scored 2 times" in " ".join(results.notes)


def test_nested_folds_search_without_the_subjects_that_score_them(workspace):
    results = sweeps.run(small_spec(validation={"nested": 2}), workspace=workspace)
    tested = []
    for outer in range(2):
        ledger = ledger_of(workspace, f"small.outer-{outer}")
        tested += (locked := ledger.info(Leaderboard(ledger).best().key, Fit("holdout")).split["test"])
        assert not any(set(locked) & set(side) for split in splits(ledger) for side in split.values())
    assert sorted(tested) == list(ledger.plan.cohort.subjects)
    assert (results.estimate.method, results.estimate.value > 0.9) == ("nested", True)


def test_an_extended_search_has_no_nested_estimate_until_its_outer_searches_catch_up(workspace):
    spec = small_spec(**TPE, validation={"nested": 2}, search={"sampler": "random", "trials": 1})
    assert sweeps.run(spec, workspace=workspace).estimate.method == "nested"
    longer, outer = {"search.trials": 2}, workspace / "sweeps" / "small.outer-1"
    shutil.copytree(outer, workspace / "before")
    assert sweeps.run(spec, overrides=longer, workspace=workspace).estimate.method == "nested"
    shutil.rmtree(outer)
    shutil.move(workspace / "before", outer)
    assert sweeps.results("small", workspace=workspace).estimate.method == "bootstrap"


def test_what_is_locked_away_takes_nothing_from_another_sweep(workspace):
    sweeps.run(small_spec(validation={"nested": 2}), workspace=workspace)
    with pytest.raises(sweeps.Refused, match=r"search\.start_from.*holds out"):
        sweeps.run(
            small_spec(name="b", validation={"holdout": 0.3}, search={"start_from": "small"}), workspace=workspace
        )
    shutil.rmtree(workspace / "sweeps" / "small")
    with pytest.raises(sweeps.Refused, match="left from another sweep"):
        sweeps.run(small_spec(seed=1, validation={"nested": 2}), workspace=workspace)


def test_any_label_will_do_and_a_subject_without_windows_is_named(workspace, tmp_path):
    data = {"path": str(tmp_path / "eeg"), "labels": {"patient": "amyloid+", "control": "amyloid-"}, "reject_uv": 2000}
    invoke("run", write_spec(tmp_path, small_spec(data=data)), "--dry-run", "--workspace", workspace)
    save_as(
        "edf",
        tmp_path / "eeg" / "s004",
        np.random.default_rng(0).normal(0, 900, (4, 1536)),
        ["Fp1", "Fp2", "F3", "F4"],
        128,
    )
    assert "do not count in any score: s004" in " ".join(sweeps.run(small_spec(data=data), workspace=workspace).notes)


def test_repeated_folds_deal_the_subjects_afresh(workspace):
    results = sweeps.run(small_spec(validation={"repeats": 2}), workspace=workspace)
    assert results.trials[0].folds_done == len({tuple(split["test"]) for split in splits(ledger_of(workspace))}) == 6


def test_files_are_left_out_only_when_asked_and_that_is_recorded(workspace, tmp_path):
    spec = small_spec(data={"path": str(tmp_path / "eeg")})
    sweeps.run(spec, workspace=workspace)
    broken = tmp_path / "eeg" / "s003.edf"
    broken.write_bytes(broken.read_bytes()[:-1000])
    result = invoke("run", write_spec(tmp_path, spec | {"name": "other"}), "--workspace", workspace)
    assert (result.exit_code, "s003.edf" in result.stderr, "skip_bad_files" in result.stderr) == (2, True, True)
    sweeps.run(spec, overrides={"name": "other", "data.skip_bad_files": True}, workspace=workspace)
    (recorded,) = (workspace / "artifacts" / "other").rglob("data.json")
    assert "s003.edf" in json.loads(recorded.read_text())["left_out"][0]


def test_the_ds004504_sidecars_with_generated_signals_give_a_three_class_sweep(workspace, tmp_path, real_data):
    root = shutil.copytree(real_data / "ds004504-sidecars", tmp_path / "bids", copy_function=shutil.copyfile)
    people = pd.read_csv(root / "participants.tsv", sep="\t")
    generator, seconds = np.random.default_rng(0), np.arange(8 * 500) / 500
    for name, group in zip(people["participant_id"], people["Group"], strict=True):
        (folder := root / name / "eeg").chmod(0o755)
        channels = list(pd.read_csv(next(folder.glob("*_channels.tsv")), sep="\t")["name"])
        rhythm = 5 * np.sin(2 * np.pi * {"A": 6, "F": 20, "C": 10}[group] * seconds + generator.uniform(0, 6))
        save_as(
            "eeglab",
            folder / f"{name}_task-eyesclosed_eeg",
            generator.normal(0, 10, (19, 4000)) + rhythm,
            channels,
            500,
        )
    results = sweeps.run(
        "dementia-subtypes", data=root, overrides={"search.trials": 3, "validation.folds": 2}, workspace=workspace
    )
    labels = ledger_of(workspace, "dementia-subtypes").plan.cohort.subject_labels
    assert Counter(labels.values()) == {("alzheimer",): 36, ("frontotemporal",): 23, ("control",): 29}
    assert [trial.state for trial in results.trials if trial.state == "failed"] == []
    assert results.trials[results.best].score > 0.9
