"""Every folder of examples/ is listed in its index, and its spec runs."""

from pathlib import Path

import pytest

import sweeps

EXAMPLES = Path(__file__).parents[1] / "examples"
FOLDERS = sorted(path.parent.name for path in EXAMPLES.glob("*/spec.yaml"))
SMALLER = {"data.subjects": 16, "data.seconds": 12, "validation.folds": 2, "validation.repeats": 1, "search.trials": 2}
HAVE_OWN_TESTS = set()


def test_the_index_lists_every_example():
    rows = (EXAMPLES / "README.md").read_text().split("| [`")[1:]
    assert sorted(row.partition("`")[0] for row in rows) == FOLDERS


@pytest.mark.parametrize("folder", sorted(set(FOLDERS) - HAVE_OWN_TESTS))
def test_an_example_runs_and_finds_the_simulated_effect(folder, workspace, without_ray):
    results = sweeps.run(EXAMPLES / folder / "spec.yaml", overrides=SMALLER, workspace=workspace)
    assert max(trial.score for trial in results.trials) > 0.7
