"""The check `batches` on real cohorts: in the order of their ids, and in shuffled orders. Prints a Markdown table."""

import argparse
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from datamodules.cohort.order import Order
from sweeps.checks.order import descriptions, neighbours_are_alike
from sweeps.intake.fitting import fit
from sweeps.intake.layouts import labelled_layout

COHORTS = {
    "ADHD, part 1": ("adhd-children", {"sets": "set1"}),
    "Moscow schizophrenia": ("moscow-schizophrenia", {}),
    "Mumtaz depression": ("mumtaz-depression", {}),
    "AHEPA, Alzheimer's and controls": ("ahepa-dementia", {"label_column": "Group", "labels": {"F": None}}),
}


def described(folder, settings, cache):
    cohort = fit(labelled_layout(folder, settings).data, cache).cohort
    return cohort, descriptions(cohort, cache)


def flagged_when_shuffled(cohort, features, shuffles):
    """The share of random orders that are flagged."""
    ids, flags = [checked.id for checked in cohort.recordings], []
    for seed in range(shuffles):
        ranks = dict(zip(ids, np.random.default_rng([seed, 1]).permutation(len(ids)).tolist(), strict=True))
        shuffled = cohort.model_copy(update={"order": Order(ranks=ranks)}).with_recordings(cohort.recordings)
        flags.append(neighbours_are_alike(shuffled, features).flagged)
    return np.mean(flags)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.batches", description=__doc__)
    parser.add_argument("--shuffles", type=int, default=500)
    shuffles = parser.parse_args().shuffles
    if "EEGSWEEP_TEST_DATA" not in os.environ:
        parser.error("set EEGSWEEP_TEST_DATA to the folder that holds the cohorts.")
    print(f"| Cohort | z | p | `batches` | Flagged in {shuffles} shuffled orders |\n|---|---|---|---|---|")
    for title, (name, settings) in COHORTS.items():
        with TemporaryDirectory() as cache:
            cohort, features = described(Path(os.environ["EEGSWEEP_TEST_DATA"], name), settings, Path(cache))
        check, share = neighbours_are_alike(cohort, features), flagged_when_shuffled(cohort, features, shuffles)
        z, p_value = check.values["z"], check.values["p_value"]
        print(f"| {title} | {z:.1f} | {p_value:.2g} | {check.state} | {share:.1%} |", flush=True)


if __name__ == "__main__":
    main()
