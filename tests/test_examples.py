"""Every folder of examples/ is listed in its index, and its spec runs."""

from pathlib import Path

import pytest
import safetensors.torch
import torch

import sweeps
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.inference.fetching import fetch_bundle
from tests.sweeping import ledger_of

EXAMPLES = Path(__file__).parents[1] / "examples"
FOLDERS = sorted(path.parent.name for path in EXAMPLES.glob("*/spec.yaml"))
SMALLER = {"data.subjects": 16, "data.seconds": 12, "validation.folds": 2, "validation.repeats": 1, "search.trials": 2}
HAVE_OWN_TESTS = {"fine_tuning"}


def test_the_index_lists_every_example():
    rows = (EXAMPLES / "README.md").read_text().split("| [`")[1:]
    assert sorted(row.partition("`")[0] for row in rows) == FOLDERS


@pytest.mark.parametrize("folder", sorted(set(FOLDERS) - HAVE_OWN_TESTS))
def test_an_example_runs_and_finds_the_simulated_effect(folder, workspace, without_ray):
    results = sweeps.run(EXAMPLES / folder / "spec.yaml", overrides=SMALLER, workspace=workspace)
    assert max(trial.score for trial in results.trials) > 0.7


@pytest.mark.cluster
def test_fine_tuning_starts_from_a_registered_model_that_has_not_seen_the_cohort(workspace, without_ray):
    def run(file, **overrides):
        return sweeps.run(EXAMPLES / "fine_tuning" / file, overrides=SMALLER | overrides, workspace=workspace)

    def weights_of(model):
        _, bundle = fetch_bundle(Store.of(Workspace(workspace)), model)
        return safetensors.torch.load(bundle.weights[0])

    with pytest.raises(sweeps.Refused, match="neither a file nor a registered model"):
        run("spec.yaml")
    run("pretrain.yaml")
    sweeps.promote("pretraining", "pretrained", force=True, workspace=workspace)
    assert min(trial.score for trial in run("spec.yaml").trials) > 0.7
    (frozen,) = (one for one in ledger_of(workspace, "fine-tuning").trials.values() if "freeze" in one.config.train)
    sweeps.promote("fine-tuning", "tuned", trial=frozen.number, force=True, workspace=workspace)
    before, after = weights_of("pretrained"), weights_of("tuned")
    assert {name for name in before if not torch.equal(before[name], after[name])} == {"output.weight", "output.bias"}

    for model in ("pretrained", "tuned"):  # The second has seen them through the first.
        with pytest.raises(sweeps.Refused, match=f"{model} was trained on 16 of this sweep's recordings"):
            run("spec.yaml", **{"name": "leak", "data.seed": 1, "train.init_from": model})
