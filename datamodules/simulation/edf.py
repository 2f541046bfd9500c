"""Writing generated signals as EDF."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal

from datamodules.simulation.signals import Microvolts


def write_edf(path: Path, rows_uv: Iterable[Microvolts], channels: Sequence[str], sfreq: float) -> None:
    """Rows may be generated one by one: only their 16-bit form is kept."""
    signals = []
    for name, row in zip(channels, rows_uv, strict=True):
        # Headroom, so that no sample sits on the end of the range and looks clipped.
        limit = max(800.0, float(np.ceil(1.25 * np.abs(row).max())))
        signals.append(
            EdfSignal(
                row.astype(np.float64), sfreq, label=name, physical_dimension="uV", physical_range=(-limit, limit)
            )
        )
    Edf(signals).write(path)
