"""The text of a starter spec: a first search that suits the cohort, with the reason beside each choice."""

from typing import Any

from datamodules.cohort.cohort import Cohort
from datamodules.features.bands import FIVE_BANDS
from sweeps.errors import Refused
from sweeps.intake.fitting import Fitted
from sweeps.spec.yaml_text import inline

Line = tuple[str, str]
"""YAML, and its comment."""

_COMMENT_COLUMN = 34
_KERNELS = {"3x3": 3, "3x5": 5, "2x7": 7, "1x11": 11}
# Beyond these, a network is too slow for a first look, and a covariance has more entries than a cohort can fit.
_MOST_VALUES, _MOST_CHANNELS = 60_000_000, 32
_FEW_WINDOWS = 1500


def spec_text(name: str, fitted: Fitted, paths: dict[str, str]) -> str:
    cohort = fitted.cohort
    seconds = sum(checked.seconds for checked in cohort.recordings)
    length = f"{seconds / 3600:.1f} h" if seconds >= 7200 else f"{seconds / 60:.1f} min"
    lines: list[Line] = [
        (f"# {len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, {length}.", ""),
        (f"name: {inline(name)}", ""),
        ("data:", ""),
        *_data(fitted.data | paths, fitted.reasons | dict.fromkeys(paths, "relative to this file")),
        *(_screening() if cohort.task == "screen" else _learning(cohort, seconds, fitted.data["window_seconds"])),
        *[("decision:", ""), ("  threshold: 0.5", "too few subjects to set some aside for fitting it")]
        * fitted.fixed_threshold,
        ("validation:", ""),
        (f"  folds: {fitted.validation.folds}", "by subject: nobody is both trained on and tested")
        if fitted.validation.split == "subject"
        else ("  split: leave_one_out", "each subject is tested in turn"),
        ("search:", ""),
        ("  sampler: grid", "every combination")
        if cohort.task == "screen"
        else ("  trials: 12", "raise it and run again to extend the sweep"),
    ]
    return "".join(f"{text:<{_COMMENT_COLUMN}}  # {why}\n" if why else f"{text}\n" for text, why in lines)


def _data(data: dict[str, Any], reasons: dict[str, str]) -> list[Line]:
    return [(f"  {key}: {inline(value)}", reasons.get(key, "")) for key, value in data.items()]


def _screening() -> list[Line]:
    return [
        ("features:", ""),
        ("  kind: quantized", ""),
        ("  quantizer: {choice: [hybrid, multilevel, bilevel]}", ""),
        ("model:", ""),
        ("  kind: perceptron", "once promoted, it screens other sweeps: data.screener"),
        ("  tolerance: {choice: [0.2, 0.1]}", ""),
        ("train:", ""),
        ("  epochs: 40", ""),
        ("  lr: 3e-3", ""),
    ]


def _learning(cohort: Cohort, seconds: float, window_seconds: float) -> list[Line]:
    rate = min(cohort.sfreq, *(checked.sfreq for checked in cohort.recordings))
    bands = [band for band, (_, high_hz) in FIVE_BANDS.items() if high_hz < rate / 2]
    if not bands:
        raise Refused(f"The slowest recording has {rate:g} Hz, too little for any EEG band. Check its rate (--sfreq).")
    limit = "any combination" if len(bands) == len(FIVE_BANDS) else f"those that a rate of {rate:g} Hz can hold"
    searched = (f"  bands: {{subsets: {inline(bands)}}}", limit)
    linear = "    - {kind: linear, c: {log: [1e-3, 1]}}"
    n_chans = len(cohort.channels)
    if cohort.task == "events" or n_chans > _MOST_CHANNELS or seconds * cohort.sfreq * n_chans > _MOST_VALUES:
        return [
            ("features:", ""),
            ("  kind: band_power", "quick on this much data; `eegsweep list models` has the networks"),
            searched,
            ("model:", ""),
            ("  choice:", ""),
            (linear, ""),
            ("    - {kind: forest}", ""),
        ]
    kernels = [kernel for kernel, electrodes in _KERNELS.items() if electrodes <= n_chans]
    kernels += ["7x1", "3x1"][: max(0, 2 - len(kernels))]
    return [
        ("features:", ""),
        searched,
        ("model:", ""),
        ("  choice:", ""),
        (linear, "on each band's covariance: the baseline to beat"),
        ("    - kind: rect_cnn", "on the filtered signals"),
        ("      depth: 2", ""),
        (f"      kernels: {{each: {inline(kernels)}}}", f"time x electrodes, of which there are {n_chans}"),
        *[("      pooling: [3x1, 2x1]", "in time only")] * (n_chans < 6),
        ("      filters: [8, 8]", ""),
        ("      dense: [16]", ""),
        ("train:", ""),
        (f"  epochs: {10 if seconds / window_seconds < _FEW_WINDOWS else 4}", "enough for a first look"),
        ("  batch_size: 32", ""),
        ("  lr: 3e-3", ""),
    ]
