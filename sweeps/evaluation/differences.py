"""How a cohort differs from the one that trained a model."""

from collections.abc import Callable
from typing import Any, TypeVar

from datamodules.messages import some
from sweeps.inference.profile import Profile
from sweeps.record import Record

Fact = TypeVar("Fact")
_AMPLITUDE_FACTOR = 1.5
_SHARE_FACTOR, _SHARE_GAP = 1.5, 0.03
_PREVALENCE_GAP = 0.1


class Difference(Record):
    training: str
    """The training cohort's value, or `not known` if the version's files lack it and its sweep is gone."""
    cohort: str
    differs: bool | None


def differences(training: Profile, cohort: Profile) -> dict[str, Difference]:
    found = {
        "rate": _difference(training.rates_hz, cohort.rates_hz, _rates, lambda one, other: one != other),
        "channels": _channels(training.channels, cohort.channels),
        "amplitude": _difference(training.amplitude_uv, cohort.amplitude_uv, _amplitude, _amplitudes_differ),
        "spectrum": _difference(training.band_shares, cohort.band_shares, _shares, _spectra_differ),
    }
    if cohort.labels:
        return found | {"labels": _difference(training.labels, cohort.labels, _labels, _labels_differ)}
    return found | {"prevalence": _difference(training.prevalence, cohort.prevalence, _shares, _prevalences_differ)}


def _difference(
    training: Fact | None, cohort: Fact | None, text: Callable[[Fact], str], differ: Callable[[Fact, Fact], bool]
) -> Difference:
    return Difference(
        training="not known" if training is None else text(training),
        cohort="not known" if cohort is None else text(cohort),
        differs=None if training is None or cohort is None else differ(training, cohort),
    )


def _channels(training: tuple[str, ...] | None, cohort: tuple[str, ...] | None) -> Difference:
    shared = set(training or cohort or ()) & set(cohort or training or ())

    def text(names: tuple[str, ...]) -> str:
        own = [name for name in names if name not in shared]
        return f"{len(names)}, with {some(own)}" if own else f"{len(names)}"

    return _difference(training, cohort, text, lambda one, other: set(one) != set(other))


def _rates(rates_hz: tuple[float, ...]) -> str:
    return ", ".join(f"{rate:g}" for rate in rates_hz) + " Hz"


def _amplitude(amplitude_uv: tuple[float, float, float]) -> str:
    low, median, high = amplitude_uv
    return f"{median:.3g} µV ({low:.3g} to {high:.3g})"


def _shares(shares: dict[str, float]) -> str:
    return ", ".join(
        f"{name} {share:.0%}" if share >= 0.01 else f"{name} {share:.1%}" for name, share in shares.items()
    )


def _amplitudes_differ(one: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
    low, high = sorted((one[1], other[1]))
    return bool(high > _AMPLITUDE_FACTOR * low)


def _spectra_differ(one: dict[str, float], other: dict[str, float]) -> bool:
    pairs = (sorted((one[band], other[band])) for band in one)
    return any(high > _SHARE_FACTOR * low and high - low > _SHARE_GAP for low, high in pairs)


def _prevalences_differ(one: dict[str, float], other: dict[str, float]) -> bool:
    pairs = (sorted((one[name], other[name])) for name in one)
    return any(high - low > _PREVALENCE_GAP or high > 2 * low for low, high in pairs)


def _labels(labels: tuple[float, float]) -> str:
    return f"mean {labels[0]:.4g}, SD {labels[1]:.3g}"


def _labels_differ(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Return whether the labels' mean or spread differs. R² depends on the spread even if the errors stay the same."""
    narrow, wide = sorted((one[1], other[1]))
    return abs(one[0] - other[0]) > one[1] / 2 or wide > _SHARE_FACTOR * narrow
