"""Gather the sections that apply to a sweep, and fill the page with them."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sweeps.analysis.estimates import fairest_units, winner_units
from sweeps.analysis.results import Results
from sweeps.ledger.ledger import Ledger
from sweeps.reporting.report import search, tripod, winner, words
from sweeps.reporting.report.charts import Scale
from sweeps.reporting.report.methods import methods
from sweeps.reporting.report.screening import screening
from sweeps.reporting.report.tables import Table, tables_of
from sweeps.reporting.report.verdict import audit_of, verdict


def render(ledger: Ledger, results: Results, tables: Mapping[str, Table] | None = None) -> str:
    """`tables` spares making them again."""
    plan, audit = ledger.plan, audit_of(ledger, results)
    units = None if results.best is None else winner_units(ledger)
    sections: dict[str, Any] = {
        "verdict": verdict(ledger, results, units, audit),
        "board": search.leaderboard(ledger, results),
        "effect_scale": search.effect_scale(results),
        "kernel_map": search.kernel_map(ledger),
        "methods": methods(ledger, results, audit),
        "tripod": {"It covers": tripod.covered(plan), "Left to you": tripod.left_to_the_author(plan)},
    }
    if units is not None and results.best is not None:
        best, (_, fairest) = ledger.trials[results.best], fairest_units(ledger)
        sections |= {
            "settings": {name: value for name, value in best.config.flat().items() if value is not None},
            "screening": screening(ledger, best, fairest) if plan.cohort.task == "screen" else None,
            "roc": winner.roc(plan, fairest),
            "calibration": winner.calibration(ledger),
            "confusion": winner.confusion(fairest),
            "learning": winner.learning_curves(ledger, best),
            "subjects": winner.by_subject(plan, units),
            "tables": tables or tables_of(ledger, results),
        }
    return (
        _environment()
        .get_template("page.html")
        .render(
            plan=plan,
            results=results,
            audit=audit,
            begun=datetime.fromtimestamp(plan.created_at, UTC).date().isoformat(),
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
        "metric": words.metric,
        "number": words.number,
        "setting": words.setting,
        "upper_first": words.upper_first,
    }
    return jinja
