"""An explanation as one figure: the bands, a map of the scalp, and each class's spectrum."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import mne
import numpy as np
import scipy
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from datamodules.channels import canonical
from datamodules.readers.signal import Samples
from sweeps.errors import Refused
from sweeps.scoring.intervals import Range

CAUTION = (
    "Each number is a Shapley value: how much of the score that part of the signal contributes, measured by "
    "replacing parts of the signal with another subject's. No model was trained without the part, and a model "
    "trained without it may lose far less. The values describe what the model relies on, not the disease: line "
    "noise, eye movements or muscle activity can also rank first."
)
_SUFFIXES = (".svg", ".png", ".pdf")
_STRONG, _FAINT = "#b2182b", "#9aa5b1"
_FEWEST_FOR_A_MAP = 4
_MOST_BARS = 24


def check_path(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES or not path.parent.is_dir():
        raise Refused(
            f"--output: {path} cannot be written. Name a {', '.join(_SUFFIXES)} file in a folder that exists."
        )


def draw(
    path: Path,
    drops: Mapping[str, Mapping[str, Range]],
    stand_out: Mapping[str, Sequence[str]],
    signals: Mapping[str, Sequence[Samples]],
    sfreq: float,
    metric: str,
    towards: Mapping[str, str | None],
) -> None:
    """Draw the figure. `drops` and `stand_out` are keyed by `bands`, `channels` and any `markers`; `signals` by class.

    `towards` has, for each marker, the class that a higher value points to.
    """
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure(figsize=(17 if towards else 11, 8), layout="constrained")
        mosaic: list[Any] = [row + ["markers"] * bool(towards) for row in (["bands", "spectra"], ["channels", "scalp"])]
        axes = figure.subplot_mosaic(mosaic, height_ratios=[2, 3])
        if towards:
            title = "Markers, and what a higher value points to"
            _bars(axes["markers"], title, drops["markers"], stand_out["markers"], metric)
            ticks = [f"{name} → {towards[name]}" if towards[name] else name for name in drops["markers"]]
            axes["markers"].set_yticks(range(len(ticks)), ticks)
        for kind, title in (("bands", "Bands"), ("channels", "Electrodes")):
            _bars(axes[kind], title, drops[kind], stand_out[kind], metric)
        _spectra(axes["spectra"], signals, sfreq)
        _scalp(axes["scalp"], drops["channels"], metric)
        figure.supxlabel(
            f"Red bars are significant after Bonferroni correction; lines are 95% intervals.\n{fill(CAUTION, 130)}",
            fontsize=9,
        )
        figure.savefig(path)


def _bars(axes: Axes, title: str, drops: Mapping[str, Range], stand_out: Sequence[str], metric: str) -> None:
    names = list(drops)[:_MOST_BARS]
    values, lows, highs = (np.array([drops[name][end] for name in names], float) for end in ("value", "low", "high"))
    colours = [_STRONG if name in stand_out else _FAINT for name in names]
    axes.barh(names, values, xerr=[values - lows, highs - values], color=colours, error_kw={"linewidth": 1})
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.set(title=title, xlabel=f"Contribution to the {metric}")


def _spectra(axes: Axes, signals: Mapping[str, Sequence[Samples]], sfreq: float) -> None:
    length = min(round(2 * sfreq), *(samples.shape[1] for of_class in signals.values() for samples in of_class))
    hz = scipy.fft.rfftfreq(length, 1 / sfreq)
    shown = (hz > 0) & (hz <= min(60, 0.48 * sfreq))
    for name, of_class in signals.items():
        powers = np.array([scipy.signal.welch(samples, sfreq, nperseg=length)[1].mean(axis=0) for samples in of_class])
        low, middle, high = np.percentile(10 * np.log10(powers[:, shown] + 1e-12), [25, 50, 75], axis=0)
        axes.plot(hz[shown], middle, label=name)
        axes.fill_between(hz[shown], low, high, alpha=0.2)
    axes.legend(frameon=False)
    axes.set(title="Spectra: median and quartiles", xlabel="Hz", ylabel="dB of 1 µV²/Hz")


def _scalp(axes: Axes, drops: Mapping[str, Range], metric: str) -> None:
    places = _positions(list(drops))
    if len(places) < _FEWEST_FOR_A_MAP:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "Too few channels have a known position for a map.", ha="center")
        return
    info = mne.create_info(list(places), 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    values = np.array([drops[name].value for name in places], float)
    limit = max(np.abs(values).max(), 0.02)  # Without this floor, noise would get the strongest colours.
    look = {"vlim": (-limit, limit), "cmap": "RdBu_r", "contours": 0, "image_interp": "linear", "extrapolate": "local"}
    image, _ = mne.viz.plot_topomap(values, info, axes=axes, names=list(places), show=False, **look)
    axes.figure.colorbar(image, ax=axes, shrink=0.6, label=f"Contribution to the {metric}")


def _positions(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return MNE's standard positions. A bipolar channel lies between its electrodes, and no position is used twice."""
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage("colin27_1005"))
    known = {name.casefold(): place for name, place in montage.get_positions()["ch_pos"].items()}
    places: dict[str, np.ndarray] = {}
    for name in names:
        electrodes = canonical(name).casefold().split("-")  # An ear reference does not affect the position.
        ends = [known[end] for end in electrodes if end in known and end not in ("a1", "a2")]
        if ends and not any(np.allclose(np.mean(ends, axis=0), taken) for taken in places.values()):
            places[name] = np.mean(ends, axis=0)
    return places
