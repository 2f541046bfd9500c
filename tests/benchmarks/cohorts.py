"""The starter on real cohorts: on random folds, on ordered folds and at a second site. Prints Markdown tables."""

import argparse
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from infra.environment import configure

configure()

import sweeps  # noqa: E402
from tests.benchmarks import commands, references, starters, table  # noqa: E402

FIRST_SITE, SECOND_SITE = "ahepa-dementia", "alzheimer-fsu"
COHORTS = {
    FIRST_SITE: ("data.label_column=Group", "data.labels={A: dementia, C: control, F: null}"),
    "adhd-children": (),
    "moscow-schizophrenia": (),
    "mumtaz-depression": (),
}
"""Each with the settings that `init` is given."""
SPLITS = {"random": "subject", "ordered": "order"}
NETWORKS = ("power_net", "rect_cnn")


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks.cohorts", description=__doc__, epilog="The cohorts lie in $EEGSWEEP_TEST_DATA."
    )
    parser.add_argument("names", nargs="*", metavar="COHORT", help=f"By default {', '.join(COHORTS)}.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="Of the folds and the models (0 1 2).")
    parser.add_argument("--splits", nargs="+", choices=SPLITS, default=list(SPLITS), help="By default both.")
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


def write_starter(data, scratch):
    return starters.write(data, scratch, *(word for one in COHORTS.get(data.name, ()) for word in ("--set", one)))


def first_of_kind(ledger, kind):
    """A network's score under the recipe as written, not that of its best variation."""
    return next(trial.score for trial in ledger.trials.values() if trial.config.model["kind"] == kind)


def at_home(spec, split, seed, covariances, with_ray):
    """The scores, and the seconds. `covariances` is filled at the first call."""
    outcome = starters.run(spec, seed, f"validation.split={SPLITS[split]}", with_ray=with_ray, name=f"{split}-{seed}")
    plan, began = outcome.ledger.plan, time.process_time()
    if not covariances:
        covariances.append(references.mean_covariances(plan.cohort))
    yardsticks = [references.auroc(one, plan, *covariances) for one in (references.tangent, references.power)]
    networks = [first_of_kind(outcome.ledger, kind) for kind in NETWORKS]
    seconds = (outcome.seconds, outcome.first_best_seconds, time.process_time() - began)
    return [outcome.results.estimate.value, *networks, *yardsticks], seconds


def at_second_site(sweep, data, workspace):
    """AUROC and balanced accuracy of the promoted winner: as it is, and cross-fitted after `adapt`."""
    sweeps.promote(sweep, sweep, workspace=workspace)
    adapted = sweeps.adapt(sweep, data, f"{sweep}-adapted", workspace=workspace)
    return [one[name].value for one in (adapted.unadapted, adapted.metrics) for name in ("auroc", "balanced_accuracy")]


def measure(data, scratch, options):
    """Prints a row for each split and seed, and their means. Returns the rows of the second site, if it has one."""
    spec, covariances = write_starter(data, scratch), []
    for split in options.splits:
        rows = []
        for seed in options.seeds:
            scores, seconds = at_home(spec, split, seed, covariances, not options.without_ray)
            rows.append(scores)
            print_row([data.name, split, seed], scores, seconds)
        print_row([data.name, split, "mean"], np.mean(rows, axis=0), [None] * 3)
    second = data.with_name(SECOND_SITE)
    if data.name != FIRST_SITE or "random" not in options.splits or not second.is_dir():
        return {}
    return {seed: at_second_site(f"random-{seed}", second, scratch / "runs") for seed in options.seeds}


def print_head(*head):
    print(f"\n| {' | '.join(head)} |\n{'|---' * len(head)}|", flush=True)


def print_row(names, scores, seconds=()):
    times = ["" if one is None else f"{one:.0f}" for one in seconds]
    print("|", " | ".join([*map(str, names), *(f"{score:.3f}" for score in scores), *times]), "|", flush=True)


def main():
    options, elsewhere = parse(), {}
    for name in commands.REDIRECTING:
        os.environ.pop(name, None)
    print(table.hardware())
    times = ["Starter, CPU s" if options.without_ray else "Starter, s", "First best, s", "References, CPU s"]
    print_head("Cohort", "Folds", "Seed", "Starter", *NETWORKS, "Tangent", "Power", *times)
    for data in options.folders:
        with TemporaryDirectory(prefix="eegsweep-cohorts-") as scratch:
            elsewhere |= measure(data, Path(scratch), options)
    if elsewhere:
        print_head(f"On {SECOND_SITE}, seed", "AUROC", "Balanced accuracy", "Adapted AUROC", "Adapted bal. accuracy")
        for seed, scores in (elsewhere | {"mean": np.mean(list(elsewhere.values()), axis=0)}).items():
            print_row([seed], scores)


if __name__ == "__main__":
    main()
