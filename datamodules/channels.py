"""Select and derive channels. They are matched by name, never by position."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from datamodules.errors import DataError
from datamodules.readers.labels import (
    EARS,
    RECORDED,
    as_electrode,
    canonical,
    disambiguated,
    is_dummy,
    is_electrode,
    is_numbered,
    on_the_scalp,
    parts,
)
from datamodules.readers.signal import Samples, Signal

__all__ = ["Montage", "canonical", "eeg_channels", "eeg_rows", "missing_channels", "montage", "rows_of", "usable_rows"]

# Sleep laboratories use the names of an earlobe and of the mastoid behind it for the same reference.
_SAME_SIDE = {"A1": "M1", "M1": "A1", "A2": "M2", "M2": "A2"}

Terms = tuple[tuple[int, int], ...]
"""A signed sum of channels, as (index, sign) pairs. It is empty if the channel cannot be derived."""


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
        # Add rows one by one. A matrix product would spread one channel's NaN to every channel.
        result = np.zeros((len(self.rows), block.shape[1]), np.float32)
        for row, terms in zip(result, self.rows, strict=True):
            for index, sign in terms:
                (np.add if sign > 0 else np.subtract)(row, block[index], out=row)
        present = np.array([bool(terms) for terms in self.rows])[:, None]
        if self.average and present.any():
            mean = result.mean(axis=0, where=present, dtype=np.float64)
            np.subtract(result, mean, out=result, where=present)
        return result


def wanted_name(name: str) -> str:
    """Return the standard spelling of a requested channel. Unlike `canonical`, it keeps the reference in `C3-M2`."""
    first, second = parts(name)
    return f"{first}-{second}" if second in EARS else canonical(name)


def usable_rows(signal: Signal, bad: Iterable[str] = ()) -> dict[int, str]:
    """Return the signals that a spec may select, keyed by their index in the file.

    Other signals, such as an ECG, may be selected by name. A scalp electrode that does not count as EEG is excluded,
    because it was marked bad or has no unit.
    """
    excluded = {_key(name) for name in bad}
    return {
        row: name
        for row, (label, name) in enumerate(zip(signal.channels, disambiguated(signal.channels), strict=True))
        if not is_dummy(label)
        and not excluded & {_key(label), _key(name)}
        and (signal.is_eeg[row] or not is_electrode(name))
    }


def eeg_rows(signal: Signal, bad: Iterable[str] = ()) -> dict[str, int]:
    """Return the index in the file of each scalp EEG channel, keyed by its canonical name."""
    eeg = {row: name for row, name in usable_rows(signal, bad).items() if signal.is_eeg[row]}
    scalp = set(on_the_scalp(list(eeg.values())))
    rows: dict[str, tuple[str, int]] = {}
    for row, name in eeg.items():
        if name in scalp:
            rows.setdefault(_key(name), (canonical(name), row))
    return dict(rows.values())


def eeg_channels(signal: Signal, bad: Iterable[str] = ()) -> tuple[str, ...]:
    return tuple(eeg_rows(signal, bad))


def missing_channels(usable: Mapping[int, str], wanted: Sequence[str]) -> list[str]:
    """Return the wanted channels that are not among the usable signals and cannot be derived from them."""
    return [name for name, terms in zip(wanted, _terms(usable, wanted), strict=True) if not terms]


def rows_of(usable: Mapping[int, str], wanted: Sequence[str]) -> list[int]:
    """Return the indices of the signals that the wanted channels are derived from."""
    return sorted({row for terms in _terms(usable, wanted) for row, _ in terms})


def stand_ins(usable: Mapping[int, str], wanted: Sequence[str]) -> dict[str, str]:
    """Map each wanted channel whose ear reference the file lacks to the signals that are read instead."""
    if not (to_an_ear := [name for name in wanted if parts(name)[1] in EARS]):
        return {}
    labels = _Labels(usable)
    return {
        name: " and ".join(usable[row] for row, _ in labels.terms(name))
        for name in to_an_ear
        if labels.terms(name) and not labels.difference(*parts(name))
    }


def montage(
    signal: Signal,
    wanted: Sequence[str],
    *,
    bad: Iterable[str] = (),
    average: bool = False,
    allow_missing: bool = False,
) -> Montage:
    usable = usable_rows(signal, bad)
    rows = _terms(usable, wanted)
    missing = tuple(name for name, terms in zip(wanted, rows, strict=True) if not terms)
    if missing and not (allow_missing and any(rows)):
        absent = missing_channels(dict(enumerate(disambiguated(signal.channels))), missing)
        message = f"lacks the channels {', '.join(missing)}"
        if unusable := [name for name in missing if name not in absent]:
            message += f" (marked bad, or not EEG in a known unit: {', '.join(unusable)})"
        message += f". It has {', '.join(usable.values()) or 'none'}. Change data.channels"
        if any(rows):
            message += (
                ", interpolate them with data.interpolate, or fill them with zeros with data.allow_missing_channels"
            )
        raise DataError(message + ".")
    picks = sorted({index for terms in rows for index, _ in terms})
    placed = tuple(tuple((picks.index(index), sign) for index, sign in terms) for terms in rows)
    return Montage(tuple(picks), missing, placed, average)


def _key(label: str) -> str:
    return canonical(label).casefold()


def _terms(usable: Mapping[int, str], wanted: Sequence[str]) -> list[Terms]:
    labels = _Labels(usable)
    # Stored sweeps and models may know the first two of a file's numbered channels as O1 and O2.
    if any(is_numbered(name) and labels.terms(name) for name in wanted):
        by_old_name = _Labels({row: as_electrode(label) for row, label in usable.items()})
        return [labels.terms(name) or by_old_name.terms(name) for name in wanted]
    return [labels.terms(name) or labels.terms(as_electrode(name)) for name in wanted]


class _Labels:
    """A file's channels, each seen as the difference between two points."""

    def __init__(self, labels: Mapping[int, str]) -> None:
        self.labels = labels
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
        if term := self.by_pair.get((first.casefold(), second.casefold())):
            return (term,)
        named: Terms = ((self.by_name[_key(name)], 1),) if _key(name) in self.by_name else ()
        if second == RECORDED:
            return named
        if second not in EARS:
            return named or self.difference(first, second)
        # The electrode alone can substitute, because the ear may be the amplifier's reference. It cannot if the file
        # references it to another ear.
        alone = tuple(term for term in named if parts(self.labels[term[0]])[1] not in EARS)
        return self.difference(first, second) or self.difference(first, _SAME_SIDE[second]) or alone

    def difference(self, first: str, second: str) -> Terms:
        start, end = first.casefold(), second.casefold()
        if (start, end) in self.by_pair:
            return (self.by_pair[start, end],)
        # (a - r) + (r - b) is a - b only if r is the same point in both: F7-A1 and F8-A2 do not give F7-F8.
        for (origin, shared), term in self.by_pair.items():
            if origin == start and start != end and (shared, end) in self.by_pair:
                return term, self.by_pair[shared, end]
        return ()
