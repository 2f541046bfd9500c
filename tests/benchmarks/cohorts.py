"""The starter beside two reference pipelines on the same folds, over real cohorts. Prints a Markdown table."""

import argparse
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from infra.environment import configure

configure()

from tests.benchmarks import commands, references, starters, table  # noqa: E402

COHORTS = ("adhd-children", "moscow-schizophrenia", "mumtaz-depression", "alzheimer-fsu")
NETWORKS = ("power_net", "rect_cnn")
SCORES = ("Starter", *NETWORKS, "Tangent", "Power")


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks.cohorts", description=__doc__, epilog="The cohorts lie in $EEGSWEEP_TEST_DATA."
    )
    parser.add_argument("names", nargs="*", metavar="COHORT", help=f"By default {', '.join(COHORTS)}.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="Each deals the folds anew (0 1 2).")
    parser.add_argument(
        "--without-ray", action="store_true", help="For a busy machine: run in this process, and give processor time."
    )
    options = parser.parse_args()
    if "EEGSWEEP_TEST_DATA" not in os.environ:
        parser.error("set EEGSWEEP_TEST_DATA to the folder that holds the cohorts.")
    options.folders = [Path(os.environ["EEGSWEEP_TEST_DATA"], name) for name in options.names or COHORTS]
    if missing := [folder for folder in options.folders if not folder.is_dir()]:
        parser.error(f"there is no {missing[0]}. Put the cohort there, or name the others.")
    return options


def first_of_kind(ledger, kind):
    """A network's score under the recipe as written, not that of its luckiest variation."""
    return next(trial.score for trial in ledger.trials.values() if trial.config.model["kind"] == kind)


def measure(data, scratch, options):
    """Prints a row for each seed, and one of their means."""
    spec, covariances, rows = starters.write(data, scratch), None, []
    for seed in options.seeds:
        outcome = starters.run(spec, seed, with_ray=not options.without_ray)
        plan, began = outcome.ledger.plan, time.process_time()
        if covariances is None:
            covariances = references.mean_covariances(plan.cohort)
        yardsticks = [references.auroc(one, plan, covariances) for one in (references.tangent, references.power)]
        reference_seconds = time.process_time() - began
        networks = [first_of_kind(outcome.ledger, kind) for kind in NETWORKS]
        rows.append([outcome.results.estimate.value, *networks, *yardsticks])
        print_row(data.name, seed, rows[-1], (outcome.seconds, outcome.first_best_seconds, reference_seconds))
    print_row(data.name, "mean", np.mean(rows, axis=0), (None, None, None))


def print_row(cohort, seed, scores, seconds):
    times = ["" if one is None else f"{one:.0f}" for one in seconds]
    print("|", " | ".join([cohort, str(seed), *(f"{score:.3f}" for score in scores), *times]), "|", flush=True)


def main():
    options = parse()
    for name in commands.REDIRECTING:
        os.environ.pop(name, None)
    starter_time = "Starter, CPU s" if options.without_ray else "Starter, s"
    head = ["Cohort", "Seed", *SCORES, starter_time, "First best, s", "References, CPU s"]
    print(f"{table.hardware()}\n\n| {' | '.join(head)} |\n{'|---' * len(head)}|", flush=True)
    for data in options.folders:
        with TemporaryDirectory(prefix="eegsweep-cohorts-") as scratch:
            measure(data, Path(scratch), options)


if __name__ == "__main__":
    main()
