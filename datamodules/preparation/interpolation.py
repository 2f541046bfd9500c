"""Rebuild bad, flat and missing electrodes from a recording's other electrodes, by spherical splines."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from datamodules.channels import canonical, missing_channels, usable_rows
from datamodules.errors import DataError
from datamodules.preparation.segments import spans
from datamodules.readers.labels import RECORDED, parts
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Recording

MOST_SHARE = 0.25
"""The largest share of electrodes that may be interpolated, out of the interpolated ones and their sources."""
FLAT_UV = 1e-9
_SCAN_SAMPLES = 1 << 14
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


class Repair(NamedTuple):
    """What interpolation would do to one recording."""

    rebuilt: tuple[str, ...]
    """The electrodes that the wanted channels need, and that have no usable signal."""
    sources: dict[str, int]
    """The good electrodes, with their indices in the file."""
    reference: str = RECORDED

    @property
    def labels(self) -> list[str]:
        """The labels of the interpolated signals, which have the same reference as their sources."""
        return [f"{name}-{self.reference}" for name in self.rebuilt]

    @property
    def refusal(self) -> str | None:
        total = len(self.rebuilt) + len(self.sources)
        if len(self.rebuilt) <= MOST_SHARE * total:
            return None
        return (
            f"has {len(self.rebuilt)} bad, flat or missing electrodes of {total} ({', '.join(self.rebuilt)}), and at "
            f"most {MOST_SHARE:.0%} can be interpolated. Leave the recording out, or use fewer data.channels."
        )


NO_REPAIR = Repair((), {})


def repair_for(usable: Mapping[int, str], dead: Collection[int], wanted: Sequence[str]) -> Repair:
    """Plan the interpolation. `dead` holds the indices of the usable signals that are flat or have no values.

    Only electrodes with a position in the 10-5 system can be interpolated, and only in a referential recording.
    """
    live = {row: label for row, label in usable.items() if row not in dead}
    if not (lacking := missing_channels(live, wanted)):
        return NO_REPAIR
    sources: dict[str, int] = {}
    for row, label in live.items():
        if canonical(label) in standard_positions().ch_names:
            sources.setdefault(canonical(label), row)
    if not sources:
        return NO_REPAIR
    references = Counter(parts(live[row])[1] for row in sources.values())
    needed = dict.fromkeys(point for name in lacking for point in parts(name) if point not in {*sources, *references})
    rebuilt = tuple(point for point in needed if point in standard_positions().ch_names)
    return Repair(rebuilt, sources, references.most_common(1)[0][0])


def interpolated(
    signal: Signal, recording: Recording, wanted: Sequence[str], *, allow_missing: bool
) -> tuple[Signal, Recording]:
    """The signal with its rebuilt electrodes, and a recording that no longer marks them bad."""
    usable = usable_rows(signal, recording.bad_channels)
    repair = repair_for(usable, dead_rows(signal, recording, list(usable)), wanted)
    if repair.refusal and not allow_missing:
        raise DataError(repair.refusal)
    if repair.refusal or not repair.rebuilt:
        return signal, recording
    kept = [row for row, label in usable.items() if canonical(label) not in repair.rebuilt]
    weights, sources = _weights(tuple(repair.sources), repair.rebuilt), list(repair.sources.values())

    def read(picks: Sequence[int], first: int, stop: int) -> Samples:
        recorded = [kept[pick] for pick in picks if pick < len(kept)]
        rows = sorted({*recorded, *(sources if len(recorded) < len(picks) else ())})
        block = signal.read(rows, first, stop)
        rebuilt = weights @ block[np.searchsorted(rows, sources)] if len(recorded) < len(picks) else block[:0]
        chosen = [block[rows.index(kept[pick])] if pick < len(kept) else rebuilt[pick - len(kept)] for pick in picks]
        return np.array(chosen, np.float32)

    repaired = replace(
        signal,
        channels=(*(usable[row] for row in kept), *repair.labels),
        is_eeg=(*(signal.is_eeg[row] for row in kept), *[True] * len(repair.rebuilt)),
        read=read,
        native_sfreq=None,
        unit_uv=(),
    )
    return repaired, recording.model_copy(update={"bad_channels": ()})


def dead_rows(signal: Signal, recording: Recording, rows: Sequence[int]) -> list[int]:
    """Return the rows that are flat or missing throughout the recording. A row is not read further once it varies."""
    ranges = dict.fromkeys(rows, (np.inf, -np.inf))
    for span in spans(signal, recording):
        for first in range(span.first, span.stop, _SCAN_SAMPLES):
            if not ranges:
                return []
            block = signal.read(list(ranges), first, min(span.stop, first + _SCAN_SAMPLES))
            ranges = {
                row: (np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high))
                for (row, (low, high)), values in zip(ranges.items(), block, strict=True)
            }
            ranges = {row: (low, high) for row, (low, high) in ranges.items() if not high - low > FLAT_UV}
    return list(ranges)


@cache
def standard_positions() -> Any:
    """MNE's montage of the 10-5 system."""
    import mne

    return mne.channels.make_standard_montage("colin27_1005")


def _info(names: Sequence[str]) -> Any:
    import mne

    return mne.create_info(list(names), 1.0, "eeg").set_montage(standard_positions(), verbose="error")


@lru_cache(maxsize=256)
def _weights(sources: tuple[str, ...], rebuilt: tuple[str, ...]) -> NDArray[np.float64]:
    """Return the (rebuilt, sources) matrix. Interpolation is linear, so it is MNE's response to unit impulses."""
    import mne

    # Use one sphere for all recordings, because a sphere fitted to a headset's few electrodes is unreliable.
    _, origin, _ = mne.bem.fit_sphere_to_headshape(_info(_TEN_TWENTY.split()), units="m", verbose="error")
    names = [*sources, *rebuilt]
    impulses = mne.io.RawArray(np.eye(len(names), len(sources)), _info(names), verbose="error")
    impulses.info["bads"] = list(rebuilt)
    impulses.interpolate_bads(origin=origin, verbose="error")
    return np.asarray(impulses.get_data()[len(sources) :])
