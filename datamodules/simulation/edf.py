"""Writing generated signals as EDF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal

from datamodules.simulation.signals import Microvolts


def write_edf(path: Path, signal_uv: Microvolts, channels: Sequence[str], sfreq: float) -> None:
    # Headroom, so that no sample sits on the end of the range and looks clipped.
    limit_uv = max(800.0, float(np.ceil(1.25 * max(signal_uv.max(), -signal_uv.min()))))
    signals = [
        EdfSignal(
            row.astype(np.float64), sfreq, label=name, physical_dimension="uV", physical_range=(-limit_uv, limit_uv)
        )
        for name, row in zip(channels, signal_uv, strict=True)
    ]
    Edf(signals).write(path)
