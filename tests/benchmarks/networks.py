"""braindecode's EEGNet and ShallowFBCSPNet on the starter's own folds, over real cohorts. Prints a Markdown table."""

import argparse
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from infra.environment import configure

configure()

from datamodules.cohort.folds import TEST  # noqa: E402
from datamodules.preparation.conditioning import Conditioning  # noqa: E402
from datamodules.readers import open_signal  # noqa: E402
from infra.workspace import Workspace  # noqa: E402
from sweeps.search.planning import check_sweep  # noqa: E402
from sweeps.spec.loading import load  # noqa: E402
from tests.benchmarks import cohorts, starters  # noqa: E402

NETWORKS = ("EEGNet", "ShallowFBCSPNet")
WINDOW_SECONDS, PASSBAND_HZ = 2, (1, 45)


def windows_of(plan):
    """Every window, with its subject, its label and the fold that tests it."""
    cohort = plan.cohort
    reading = Conditioning(channels=cohort.channels, sfreq=cohort.sfreq, passband_hz=PASSBAND_HZ)
    fold_of = {name: fold for fold in range(plan.splitter.count()) for name in plan.splitter.subjects(fold, TEST)}
    length, windows, rows = round(WINDOW_SECONDS * cohort.sfreq), [], []
    for recording in (checked.recording for checked in cohort.recordings):
        for segment in reading.segments(open_signal(recording.path, recording.hints), recording):
            for start in range(0, segment.samples.shape[1] - length + 1, length):
                windows.append(segment.samples[:, start : start + length])
                rows.append((recording.subject, cohort.classes.index(recording.label), fold_of[recording.subject]))
    return np.array(windows), pd.DataFrame(rows, columns=["subject", "label", "fold"])


def measure(data, scratch, seed):
    loaded = load(starters.write(data, scratch), overrides={"seed": seed})
    windows, table = windows_of(check_sweep(loaded, Workspace(scratch / "runs")).plan)
    np.savez(scratch / "windows.npz", windows=windows, label=table["label"], fold=table["fold"])
    script = Path(__file__).parent / "yardsticks" / "braindecode_networks.py"
    for network in NETWORKS:
        subprocess.run([os.environ["BRAINDECODE_PYTHON"], "-P", script, network], cwd=scratch, check=True)
        by_subject = table.assign(p=np.load(scratch / "probabilities.npy")).groupby("subject").mean()
        yield roc_auc_score(by_subject["label"], by_subject["p"])


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.networks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="COHORT", default=cohorts.COHORTS[:3])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not {"EEGSWEEP_TEST_DATA", "BRAINDECODE_PYTHON"} <= os.environ.keys():
        parser.error("set EEGSWEEP_TEST_DATA to the cohorts' folder, and BRAINDECODE_PYTHON to a Python that has it.")
    print(f"| Cohort | {' | '.join(NETWORKS)} |\n|---|---|---|")
    for name in options.names:
        with TemporaryDirectory(prefix="eegsweep-networks-") as scratch:
            scores = measure(Path(os.environ["EEGSWEEP_TEST_DATA"], name), Path(scratch), options.seed)
            print(f"| {name} | {' | '.join(f'{score:.3f}' for score in scores)} |", flush=True)


if __name__ == "__main__":
    main()
