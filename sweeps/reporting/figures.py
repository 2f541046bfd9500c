"""The report's plots of the winner as files of their own, which go to the sweep's summary in MLflow."""

import re
import shutil

from infra.files import write_atomic
from sweeps.analysis.estimates import winner_units
from sweeps.ledger.ledger import Ledger
from sweeps.reporting.report import winner
from sweeps.reporting.report.page import environment
from sweeps.tracking.records import FIGURES

# The plot's legend is HTML, which an SVG file can hold only as a foreign object.
_FILE = """{% import "figures.html" as draw -%}
<svg xmlns="http://www.w3.org/2000/svg" width="520" height="540">
<style>{% include "style.css" %} .sheet { padding: 12px; font: 15px/1.45 sans-serif; }</style>
<rect width="100%" height="100%" fill="white"/>
<foreignObject width="100%" height="100%"><div xmlns="http://www.w3.org/1999/xhtml" class="sheet">
<h3>{{ plot.title }}{{ remark }}</h3>
{{ draw.plot(plot)|replace("<svg "|safe, '<svg xmlns="http://www.w3.org/2000/svg" '|safe) }}
</div></foreignObject>
</svg>
"""


def draw_figures(ledger: Ledger) -> None:
    """Replaces those of an earlier winner."""
    folder = ledger.folder / FIGURES
    shutil.rmtree(folder, ignore_errors=True)
    if not ledger.ranked():
        return
    plan, units, best = ledger.plan, winner_units(ledger), ledger.winners()[0]
    plots = [winner.roc(plan, units), winner.calibration(plan, units), *winner.learning_curves(ledger, best)]
    template = environment().from_string(_FILE)
    remark = " (leaks subjects)" if plan.leaks else ""
    for plot in plots:
        name = re.sub(r"\W+", "-", plot.title.lower())
        write_atomic(folder / f"{name}.svg", template.render(plot=plot, remark=remark))
