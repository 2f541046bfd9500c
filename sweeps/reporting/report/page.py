"""Gather the sections that apply to a sweep, and fill the page with them."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sweeps import words
from sweeps.analysis.results import Conclusion
from sweeps.charts import Scale, Table
from sweeps.checks.check import Audit
from sweeps.reporting.report import search, tripod
from sweeps.reporting.report.methods import methods
from sweeps.reporting.report.tables import tables_of
from sweeps.reporting.report.verdict import verdict
from sweeps.reporting.report.winner import figures_of, learning_curves
from sweeps.scoring.metrics import BY_RECORDING, METRICS, in_words


def render(
    conclusion: Conclusion, tables: Mapping[str, Table] | None = None, links: Mapping[str, str] | None = None
) -> str:
    """Pass `tables` if they are already computed. `links` has the addresses of related pages in MLflow."""
    board, winner, results, plan = conclusion.board, conclusion.winner, conclusion.results, conclusion.board.plan
    sections: dict[str, Any] = {
        "verdict": verdict(conclusion),
        "board": search.leaderboard(board, results),
        "effect_scale": search.effect_scale(results),
        "kernel_map": search.kernel_map(board),
        "tripod": {"This report covers": tripod.covered(plan), "You must add": tripod.left_to_the_author(plan)},
        "links": links or {},
    }
    if winner:
        sections |= {
            "settings": {name: value for name, value in winner.best.config.flat().items() if value is not None},
            "figures": [figure for figure in figures_of(winner) if figure.on_page],
            "learning": learning_curves(winner),
            "methods": methods(winner, results),
            "tables": tables or tables_of(conclusion),
        }
    return (
        _environment()
        .get_template("page.html")
        .render(
            plan=plan,
            results=results,
            winner=winner,
            audit=Audit.stored(board.ledger),
            started=datetime.fromtimestamp(plan.created_at, UTC).date().isoformat(),
            fractions=Scale.fractions(),
            **sections,
        )
    )


@cache
def _environment() -> Environment:
    """Figures are drawn by templates too, so that one escaping rule covers every name and label on the page."""
    jinja = Environment(
        loader=PackageLoader("sweeps.reporting.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters |= {
        "counted": words.count,
        "definition": lambda name: METRICS[name.removeprefix(BY_RECORDING)],
        "metric": in_words,
        "number": words.number,
        "setting": words.setting,
        "upper_first": words.upper_first,
    }
    return jinja
