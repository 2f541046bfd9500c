"""Screen out artifacts: grade each epoch of each channel as good or as artifact."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sweeps.charts import Cell, Figure, Matrix, Plot, Series, Table, thinned
from sweeps.scoring.classification import operating_curve
from sweeps.scoring.units import Units
from sweeps.tasks.base import Shown
from sweeps.tasks.classify import Classify

if TYPE_CHECKING:
    import pandas as pd

_RANKS = {"artifact": 0, "middling": 1, "good": 2}


class Screen(Classify):
    grades_channels, can_calibrate = True, False

    @property
    def fits_threshold(self) -> bool:
        return self.decision.threshold in ("auto", None)

    def _cost_of_false_positives(self) -> float:
        return self.decision.k

    def _merit_in_words(self) -> str:
        return (
            f"the proportion of good epochs accepted minus {self.decision.k:g} times the proportion of artifacts "
            "accepted"
        )

    def figures(self, shown: Shown) -> list[Figure]:
        windows = shown.windows()
        usual = [replace(figure, on_page=figure.id == "calibration") for figure in super().figures(shown)]
        has_middling = bool((windows["label"] == "middling").any())
        return [_operating_curve(shown.units, has_middling), _thresholds(shown.units), agreement(windows), *usual]


def _operating_curve(units: Units, has_middling: bool) -> Figure:
    cuts, chosen = np.append(np.unique(units.outputs[:, -1]), np.inf), np.unique(units.threshold)
    span = f"{chosen[0]:.2f}" + f" to {chosen[-1]:.2f}" * (len(chosen) > 1)
    series = [
        Series("as the threshold moves", thinned(*operating_curve(units, cuts))),
        Series(f"the folds' thresholds, {span}", thinned(*operating_curve(units, chosen)), 1, "rings"),
    ]
    return Figure(
        "operating",
        Plot("Operating curve", "P_F: artifacts accepted", "P_R: good epochs accepted", series, diagonal=True),
        "A higher threshold moves down and to the left: fewer artifacts are accepted, but also fewer good epochs. "
        "The rings mark each fold's threshold on the pooled curve." + " Middling epochs are left out." * has_middling,
    )


def _thresholds(units: Units) -> Figure:
    cuts = np.linspace(0.1, 0.9, 9)
    shares = zip(cuts, *operating_curve(units, cuts), strict=True)
    rows: list[list[Cell]] = [[f"{cut:.1f}", f"{good:.1%}", f"{bad:.1%}"] for cut, bad, good in shares]
    return Figure(
        "thresholds",
        Table(["Threshold", "Good accepted", "Artifacts accepted"], rows, "Moving the threshold"),
        "Each row is a point on the operating curve. eegsweep predict --threshold changes the threshold without "
        "training again.",
    )


def agreement(windows: "pd.DataFrame") -> Figure:
    """Tabulate how often the screener's grade agrees with the grade in the data."""
    given = windows["label"].map(_RANKS).to_numpy(int)
    output, threshold = windows["p_good"].to_numpy(), windows["threshold"].to_numpy()
    three = bool((given == _RANKS["middling"]).any())
    below = np.where(three & (output >= threshold / 2), _RANKS["middling"], _RANKS["artifact"])
    predicted = np.where(output >= threshold, _RANKS["good"], below)
    grades = ["good", "middling", "artifact"] if three else ["good", "artifact"]
    counts = [[int(((given == _RANKS[a]) & (predicted == _RANKS[b])).sum()) for b in grades] for a in grades]
    identical, one_apart, opposite = (f"{n / len(given):.1%}" for n in np.bincount(abs(given - predicted), minlength=3))
    rule = "as middling between half the threshold and the threshold, and as an artifact below that."
    if not three:
        rule = "and as an artifact below it. The data has only two grades, so no epoch can be one grade apart."
    return Figure(
        "agreement",
        Matrix("Agreement with the data's grades", grades, counts, "In the data", "Predicted"),
        f"An epoch is predicted as good at or above its fold's threshold, {rule}",
        below=Table(
            ["Identical", "One grade apart", "Opposite"], [[identical, one_apart if three else None, opposite]]
        ),
    )
