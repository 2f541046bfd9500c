"""Channels are matched by name, never by position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from datamodules.errors import DataError
from datamodules.readers.labels import EARS, RECORDED, canonical, is_dummy, is_electrode, parts
from datamodules.readers.signal import Samples, Signal

__all__ = ["Montage", "canonical", "eeg_channels", "is_available", "montage"]

Terms = tuple[tuple[int, int], ...]
"""A sum of channels, each as (index, sign). Empty where the channel cannot be had."""


@dataclass(frozen=True)
class Montage:
    """Which of a file's channels to read, and how they become the wanted ones."""

    picks: tuple[int, ...]
    missing: tuple[str, ...]
    rows: tuple[Terms, ...]
    """For each wanted channel, its terms as indices into `picks`."""
    average: bool = False

    def apply(self, block: Samples) -> Samples:
        """(len(picks), samples) -> (wanted channels, samples). Missing channels are zero."""
        # Sums and not a matrix product, which would spread one channel's NaN to all.
        result = np.zeros((len(self.rows), block.shape[1]), np.float32)
        for row, terms in zip(result, self.rows, strict=True):
            for index, sign in terms:
                (np.add if sign > 0 else np.subtract)(row, block[index], out=row)
        present = np.array([bool(terms) for terms in self.rows])[:, None]
        if self.average and present.any():
            mean = result.mean(axis=0, where=present, dtype=np.float64)
            np.subtract(result, mean, out=result, where=present)
        return result


def eeg_channels(signal: Signal, bad: Iterable[str] = ()) -> tuple[str, ...]:
    """The canonical names of the usable EEG channels, each once, in the file's order."""
    names: dict[str, str] = {}
    for index, label in _usable(signal, bad).items():
        if signal.is_eeg[index]:
            names.setdefault(_key(label), canonical(label))
    return tuple(names.values())


def is_available(signal_eeg_channels: Sequence[str], name: str) -> bool:
    """Whether `name` is among these channels, or can be derived from them."""
    return bool(_Labels(dict(enumerate(signal_eeg_channels))).terms(name))


def montage(
    signal: Signal,
    wanted: Sequence[str],
    *,
    bad: Iterable[str] = (),
    average: bool = False,
    allow_missing: bool = False,
) -> Montage:
    usable = _usable(signal, bad)
    labels = _Labels(usable)
    rows = [labels.terms(name) for name in wanted]
    missing = tuple(name for name, terms in zip(wanted, rows, strict=True) if not terms)
    if missing and not (allow_missing and any(rows)):
        everything = _Labels(dict(enumerate(signal.channels)))
        unusable = [name for name in missing if everything.terms(name)]
        raise DataError(
            f"lacks the channels {', '.join(missing)}"
            + (f" (marked bad, or not EEG in a known unit: {', '.join(unusable)})" if unusable else "")
            + f". It has {', '.join(dict.fromkeys(usable.values())) or 'none'}. Change data.channels"
            + (", or set data.allow_missing_channels to fill them with zeros." if any(rows) else ".")
        )
    picks = sorted({index for terms in rows for index, _ in terms})
    placed = tuple(tuple((picks.index(index), sign) for index, sign in terms) for terms in rows)
    return Montage(tuple(picks), missing, placed, average)


def _key(label: str) -> str:
    return canonical(label).casefold()


def _usable(signal: Signal, bad: Iterable[str]) -> dict[int, str]:
    """An ECG may be picked by name. A scalp electrode that is not EEG was marked bad or has no unit, and may not."""
    excluded = {_key(name) for name in bad}
    return {
        index: label
        for index, label in enumerate(signal.channels)
        if not is_dummy(label) and _key(label) not in excluded and (signal.is_eeg[index] or not is_electrode(label))
    }


class _Labels:
    """A file's channels, each seen as the difference between two points."""

    def __init__(self, labels: dict[int, str]) -> None:
        self.by_name: dict[str, int] = {}
        self.by_pair: dict[tuple[str, str], tuple[int, int]] = {}
        for index, label in labels.items():
            first, second = parts(label)
            self.by_name.setdefault(_key(label), index)
            self.by_pair.setdefault((first.casefold(), second.casefold()), (index, 1))
        for (first, second), (index, _) in list(self.by_pair.items()):
            self.by_pair.setdefault((second, first), (index, -1))

    def terms(self, name: str) -> Terms:
        first, second = parts(name)
        start, end = first.casefold(), second.casefold()
        if (start, end) in self.by_pair:
            return (self.by_pair[start, end],)
        named: Terms = ((self.by_name[_key(name)], 1),) if _key(name) in self.by_name else ()
        if second == RECORDED or (named and second not in EARS):
            return named
        # (a - r) + (r - b) is a - b only if r is the same point in both: F7-A1 and F8-A2 do not give F7-F8.
        for (origin, shared), term in self.by_pair.items():
            if origin == start and start != end and (shared, end) in self.by_pair:
                return term, self.by_pair[shared, end]
        return named
