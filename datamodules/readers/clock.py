"""Infer a recording's sampling rate and gaps from a column of times."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_TIME = re.compile(r"(?:t|time|times|time ?stamps?|date ?time|seconds?|secs?|ms)(?![a-z])(.*)")
_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "microseconds"), 1e-6),
}


def is_time(name: str) -> bool:
    found = _TIME.fullmatch(name.lower().replace("_", " "))
    # T3 and T7-P7 are electrodes.
    return found is not None and not found[1].strip()[:1].isdigit()


def to_seconds(name: str, times: Times, sfreq: float | None) -> Times | None:
    """Convert times to seconds from the start. Returns None if the name, values and rate do not reveal the unit."""
    times = _filled(times)
    if len(times) < 2 or not np.isfinite(times).all() or np.ptp(times) == 0 or np.median(np.diff(times)) < 0:
        return None
    steps = np.diff(times)
    step = float(np.median(steps)) or float(steps.mean())
    scale = _SECONDS_PER.get(re.split(r"[\W_]+", name.lower().strip(" )]"))[-1])
    if scale is None:
        # For Unix time, only one of these units gives a date in this century.
        scale = next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < times[0] * unit < 4.2e9), None)
    if scale is None and step < 0.05:
        scale = 1.0  # In milliseconds, this step would mean a rate above 20 kHz.
    if scale is None and sfreq:
        scale = next((unit for unit in (1e-3, 1e-6, 1 / sfreq) if abs(step * unit * sfreq - 1) < 0.3), None)
    return None if scale is None else (times - times[0]) * scale


def _filled(times: Times) -> Times:
    """Fill in blank times, by interpolation between neighbours or by extrapolation at either end."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) == len(times) or len(known) < 2:
        return times
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    beyond = rows - np.clip(rows, known[0], known[-1])
    return np.asarray(np.interp(rows, known, times[known]) + step * beyond)


def parse_dates(cells: Sequence[str]) -> Times | None:
    """Seconds since the year 2000, for ISO dates and for times of day."""
    dated = [f"2000-01-01 {cell}" if re.match(r"\d\d:", cell) else cell.removesuffix("Z") or "NaT" for cell in cells]
    try:
        stamps = np.array(dated, "datetime64[us]")
    except ValueError:
        return None
    if np.isnat(stamps).all():
        return None
    return np.asarray((stamps - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"))


def gaps(seconds: Times) -> NDArray[np.intp]:
    """Return the index of the first sample after each gap or backward step in time."""
    steps = np.diff(seconds)
    usual = float(np.median(steps))
    is_steady = usual > 0 and np.mean(np.abs(steps - usual) < 0.4 * usual) > 0.95
    # Wireless headsets timestamp samples as they arrive, in bursts, so only long gaps can be detected.
    slack = 0.6 * usual if is_steady else max(0.5, 2 * usual)
    if usual == 0 and np.count_nonzero(steps > 0) > 1:
        # With timestamps in whole seconds, the step at each new second is not a gap.
        slack = max(slack, 1.5 * min(1.0, float(np.median(steps[steps > 0]))))
    return np.flatnonzero((steps > usual + slack) | (steps < -slack)) + 1


def rate(seconds: Times) -> tuple[float, float]:
    """Return the sampling rate in Hz, and its uncertainty due to rounding and jitter."""
    steps = np.delete(np.diff(seconds), gaps(seconds) - 1)
    if steps.sum() <= 0:
        return 0.0, np.inf
    estimate = len(steps) / float(steps.sum())
    doubt = estimate * (float(np.ptp(steps)) * (len(seconds) - len(steps)) / float(steps.sum()) + 1e-6)
    return (float(round(estimate)) if abs(estimate - round(estimate)) <= doubt else round(estimate, 4)), doubt
