"""The ADHD children, or a simulated cohort in the same files, so that a yardstick needs only one reader."""

import os
from pathlib import Path

import numpy as np
from scipy.io import savemat

from datamodules.simulation import signals
from tests.benchmarks.yardsticks.windows import CHANNELS, SFREQ

SIZE, SMOKE_SIZE = (121, 140), (12, 16)  # subjects, seconds each
EFFECT = 0.7  # Weak, so that configurations differ and a search has something to find.


def find(folder, smoke):
    """The data's path, and a description of it."""
    if not smoke and (root := os.environ.get("EEGSWEEP_TEST_DATA")):
        path = Path(root).resolve() / "adhd-children"
        if not path.is_dir():
            raise SystemExit(f"There is no {path}. Fix EEGSWEEP_TEST_DATA, or unset it to use a simulated cohort.")
        return path, "the ADHD children"
    subjects, seconds = SMOKE_SIZE if smoke else SIZE
    for number in range(subjects):
        rng, shape = np.random.default_rng(number), (len(CHANNELS), seconds * SFREQ, SFREQ)
        signal = signals.background(rng, *shape, 1.0) + number % 2 * EFFECT * signals.band_rhythm(rng, *shape, "beta")
        group = folder / f"{('Control', 'ADHD')[number % 2]}_part{1 + number // 2 % 2}"
        group.mkdir(exist_ok=True)
        savemat(group / f"v{number}.mat", {f"v{number}": signal.T})
    return folder, f"{subjects} simulated subjects of {seconds} s"
