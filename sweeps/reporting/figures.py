"""The report's plots of the winner as SVG files, for a paper and for the sweep's summary in MLflow."""

import io
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infra.files import write_atomic
from sweeps.analysis.results import Conclusion
from sweeps.charts import Matrix, Plot
from sweeps.reporting.report.winner import figures_of, learning_curves
from sweeps.tracking.records import FIGURES

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000")  # Okabe and Ito's, as on the page.
_DASHES = ("-", "--", ":", "-.")


def draw_figures(conclusion: Conclusion, home: Path | None = None) -> None:
    """Write the figures into the sweep's folder, or into `home`. They replace the figures of an earlier winner."""
    ledger, winner = conclusion.board.ledger, conclusion.winner
    folder = (home or ledger.folder) / FIGURES
    shutil.rmtree(folder, ignore_errors=True)
    if winner is None:
        return
    learning = learning_curves(winner)
    # Text stays text, so that it can be edited. A fixed salt makes equal figures equal files.
    style = rc_context({"svg.fonttype": "none", "svg.hashsalt": "eegsweep", "text.parse_math": False})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The viewer's fonts draw the text, not Matplotlib's.
        for content in (*(figure.content for figure in figures_of(winner)), *(learning.plots if learning else ())):
            if isinstance(content, Plot | Matrix):
                axes = _drawn(content) if isinstance(content, Plot) else _matrix(content)
                _save(folder, content.title, axes, ledger.plan.leaks)


def _axes() -> Axes:
    return Figure(figsize=(4.8, 4.8)).add_axes((0.17, 0.13, 0.78, 0.78))


def _drawn(plot: Plot) -> Axes:
    axes = _axes()
    legend: dict[str, Artist] = {}
    if plot.diagonal:
        axes.plot([plot.x.low, plot.x.high], [plot.y.low, plot.y.high], color="grey", linestyle="--", linewidth=0.8)
    for series in plot.series:
        (x, y), colour = np.transpose(series.points), _COLOURS[series.style % len(_COLOURS)]
        if series.mark in ("line", "thin"):
            width, dashes = 2 if series.mark == "line" else 1, _DASHES[series.style % len(_DASHES)]
            legend[series.label] = axes.plot(x, y, dashes, color=colour, linewidth=width, clip_on=False)[0]
        else:
            areas, fill = 2 * np.square(series.radii or 5), colour if series.mark == "dots" else "none"
            legend[series.label] = axes.scatter(x, y, areas, facecolors=fill, edgecolors=colour, clip_on=False)
    legend.pop("", None)
    if legend:
        axes.legend(legend.values(), legend, frameon=False, fontsize=8)
    axes.set(xlim=(plot.x.low, plot.x.high), ylim=(plot.y.low, plot.y.high), xlabel=plot.x_label, ylabel=plot.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _matrix(matrix: Matrix) -> Axes:
    classes, counts = matrix.names, np.array(matrix.counts)
    axes, shares = _axes(), counts / counts.sum(axis=1, keepdims=True).clip(1)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1.6)
    for (row, column), amount in np.ndenumerate(counts):
        axes.text(column + 0.5, row + 0.5, f"{amount:,}\n{shares[row, column]:.0%}", ha="center", va="center")
    middles = np.arange(len(classes)) + 0.5
    axes.set_xticks(middles, classes)
    axes.set_yticks(middles, classes, rotation=90, va="center")
    axes.set(xlabel=matrix.across, ylabel=matrix.down, ylim=(len(classes), 0))
    return axes


def _save(folder: Path, title: str, axes: Axes, leaks: bool) -> None:
    axes.set_title(f"{title} (leaks subjects)" if leaks else title)
    text, name = io.StringIO(), re.sub(r"\W+", "-", title.lower())
    axes.get_figure(root=True).savefig(text, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    write_atomic(folder / f"{name}.svg", text.getvalue())
